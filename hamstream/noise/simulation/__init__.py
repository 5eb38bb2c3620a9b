"""Runs the row engine through a noisy channel, and sets what is left beside what theory expects."""

from hamstream.noise.simulation.experiment import Experiment
from hamstream.noise.simulation.point import CONFIDENCE, Point, Share
from hamstream.noise.simulation.trials import measure

__all__ = ["CONFIDENCE", "Experiment", "Point", "Share", "measure"]
