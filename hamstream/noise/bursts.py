"""Runs of bytes overwritten with random ones."""

from random import Random

from hamstream.noise.draws import Events, Tape
from hamstream.noise.tally import Tally


class Bursts:
    """Runs of `length` bytes that never overlap, and start `every` bytes apart on average."""

    def __init__(self, length: int, every: int, random: Random, tally: Tally) -> None:
        self._length, self._tally = length, tally
        junk = Random(random.getrandbits(128))
        self._junk = Tape(lambda: junk.randbytes(4096))
        self._gap = Events(1 / (every - length + 1), random).gap
        self._start = self._gap()  # from the next byte; negative in the middle of a run

    def apply(self, data: bytes) -> bytes:
        size = len(data)
        if self._start < size:
            data = self._overwrite(bytearray(data))
        self._start -= size
        return data

    def _overwrite(self, data: bytearray) -> bytes:
        while self._start < len(data):
            if self._start >= 0:
                self._tally.bursts += 1
            end = self._start + self._length
            low, high = max(self._start, 0), min(end, len(data))
            data[low:high] = self._junk.take(high - low)
            if end > len(data):
                break
            self._start = end + self._gap()
        return bytes(data)
