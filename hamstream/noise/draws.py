"""Random draws that come out the same however many are asked for at a time."""

from collections.abc import Callable
from math import floor, log, log1p, log2
from random import Random

_RAREST = 1e-300  # any rarer, and a gap would overflow a float


class Events:
    """Independent trials with one chance of success, drawn as geometric gaps between successes.

    The cost follows the successes, not the trials.
    """

    def __init__(self, chance: float, random: Random) -> None:
        self._draw = random.random
        self._scale = 0.0 if chance >= 1 else log(2) / log1p(-max(chance, _RAREST))
        self._next = self.gap()

    def gap(self) -> int:
        """A fresh count of failures before a success."""
        return floor(log2(1.0 - self._draw()) * self._scale)

    def within(self, trials: int) -> list[int]:
        """Which of the next `trials` succeed, counted from 0."""
        found = []
        at, draw, scale = self._next, self._draw, self._scale
        while at < trials:
            found.append(at)
            at += floor(log2(1.0 - draw()) * scale) + 1  # gap(), without the price of a call
        self._next = at - trials
        return found


class Tape:
    """An endless run of bytes, made a block at a time and handed out in any lengths."""

    def __init__(self, make_block: Callable[[], bytes]) -> None:
        self._make_block = make_block
        self._ahead = bytearray()

    def take(self, size: int) -> bytearray:
        while len(self._ahead) < size:
            self._ahead += self._make_block()
        taken = self._ahead[:size]
        del self._ahead[:size]
        return taken
