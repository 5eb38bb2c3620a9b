"""What an experiment found, and what may be said when it found no failure."""

from dataclasses import dataclass
from math import expm1, log, log1p, sqrt
from typing import NamedTuple

from hamstream.noise.simulation.experiment import Experiment
from hamstream.noise.simulation.theory import wrong_bit_share, wrong_word_share

CONFIDENCE = 0.95


class Share(NamedTuple):
    value: float
    """Never zero."""
    is_bound: bool
    """Nothing failed, and the true share is below `value` with CONFIDENCE."""
    theory: float | None
    """The closed form for independent flips, where there is one."""


@dataclass(frozen=True)
class Point:
    experiment: Experiment
    wrong_bits: int
    lost_frames: int
    """Frames with any data bit wrong."""

    @property
    def bits(self) -> int:
        return self.experiment.frames * self.experiment.frame_bits

    @property
    def errors_left(self) -> Share:
        """The share of data bits that are wrong after decoding."""
        run = self.experiment
        theory = None
        if run.interleaved and not (run.code and run.code.crossed):
            theory = wrong_bit_share(run.code, run.ber) if run.code else run.ber
        if self.wrong_bits:
            return Share(self.wrong_bits / self.bits, False, theory)
        return Share(_errors_left_bound(run), True, theory)

    @property
    def frame_loss(self) -> Share:
        run = self.experiment
        theory = None
        if run.trial != "frame":
            chance = wrong_word_share(run.code, run.ber) if run.code else run.ber
            theory = -expm1(run.trials // run.frames * log1p(-chance)) if chance < 1 else 1.0
        if self.lost_frames:
            return Share(self.lost_frames / run.frames, False, theory)
        return Share(failure_bound(run.frames), True, theory)


def failure_bound(trials: int) -> float:
    """The highest chance of failure that so many clean trials leave credible: about 3 / trials."""
    return -expm1(log(1 - CONFIDENCE) / trials)


def _errors_left_bound(run: Experiment) -> float:
    failing = failure_bound(run.trials)
    if run.trial != "frame":
        return failing  # at worst, a failed codeword has every bit wrong
    # The frames that fail may be the noisiest. By Cauchy-Schwarz they carry at most this much.
    variance = run.ber * max(8 * run.burst, 1) / run.frame_bits
    arriving = failing * run.ber + sqrt(failing * variance)
    if run.code and not run.code.crossed:
        # A plain decoder adds one error at most to a codeword, and only to three or more.
        arriving *= 4 / 3 * run.rows / run.data_rows
    return min(arriving, failing)
