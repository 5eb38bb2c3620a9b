"""Seeded models of a bad link: bytes in, damaged bytes out, and a count of what was done."""

from hamstream.noise.channel import Channel, pick_seed
from hamstream.noise.settings import Noise
from hamstream.noise.tally import Tally

__all__ = ["Channel", "Noise", "Tally", "pick_seed"]
