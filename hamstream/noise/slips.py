"""Dropped and inserted bytes, as from a serial line that loses step."""

from random import Random

from hamstream.noise.draws import Events
from hamstream.noise.tally import Tally

LONGEST_SLIP = 8


class Slips:
    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._shapes = Random(random.getrandbits(128))
        self._slips = Events(chance, random)
        self._tally = tally
        self._still_to_drop = 0

    def apply(self, data: bytes) -> bytes:
        pieces, inserted = [], 0
        cursor = self._still_to_drop
        for at in self._slips.within(len(data)):
            pieces.append(data[cursor:at])
            size = self._shapes.randint(1, LONGEST_SLIP)
            if self._shapes.getrandbits(1):
                cursor = max(cursor, at + size)
            else:
                cursor = max(cursor, at)
                pieces.append(self._shapes.randbytes(size))
                inserted += size
        pieces.append(data[cursor:])
        self._still_to_drop = max(cursor - len(data), 0)
        slipped = b"".join(pieces)
        self._tally.inserted_bytes += inserted
        self._tally.dropped_bytes += len(data) + inserted - len(slipped)
        return slipped
