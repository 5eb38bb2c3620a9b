"""Which of a frame's cells are missing or doubtful, and how far they are from what was written."""

from collections.abc import Iterable, Iterator
from itertools import compress, count, repeat
from operator import ne

from bitarray import bitarray
from bitarray.util import count_xor

from hamstream.container.find.gathered import Gathered
from hamstream.container.layout.cell import (
    HOLE,
    Buffer,
    checksums,
    cut_payloads,
    first_seed,
    heads,
)

_COMPARED_AT_ONCE = 32  # cells: few enough to stay in the cache


class Inspection:
    def __init__(self, gathered: Gathered) -> None:
        self.frame = frame = gathered.frame
        blank = b"", -1, bytes(frame.payload)
        self._cells = list(map(gathered.cells.get, range(frame.cells), repeat(blank)))
        self._stored = [cell[1] for cell in self._cells]
        self.payloads = payloads = [cell[2] for cell in self._cells]
        """Zeros where a cell is missing."""
        found = checksums(payloads, count(first_seed(frame)))
        failing = list(compress(count(), map(ne, found, self._stored)))
        wrecked = set(gathered.torn)
        # With more failures than parity can rebuild, the search for holes is not worth it.
        if len(failing) <= frame.code.parity_rows * frame.row_cells:
            wrecked.update(index for index in failing if HOLE in payloads[index])
        self.missing = [i for i in failing if i in wrecked or i not in gathered.cells]
        self.doubtful = [i for i in failing if i not in wrecked and i in gathered.cells]
        self.failing = failing
        self.is_clean = not (failing or gathered.heads_hit)

    def ranges(self, indices: list[int]) -> list[tuple[int, int]]:
        """Where these cells lie in the block."""
        places, size = self.frame.places() if indices else [], self.frame.payload
        return list(stretches([places[index] for index in indices], size))

    def flipped_bits(self, block: bytearray) -> int:
        """How many bits of the cells that arrived differ from this block's."""
        frame, written = self.frame, cut_payloads(self.frame, block)
        flipped = 0
        for at in range(0, len(self.doubtful), _COMPARED_AT_ONCE):
            some = self.doubtful[at : at + _COMPARED_AT_ONCE]
            pair = (b"".join([side[index] for index in some]) for side in (self.payloads, written))
            flipped += differing_bits(*pair)
        arrived = [True] * frame.cells
        for index in self.missing:
            arrived[index] = False
        both = zip(self._stored, checksums(written, count(first_seed(frame))), strict=True)
        flipped += sum([(stored ^ right).bit_count() for stored, right in compress(both, arrived)])
        sides = [cell[0] for cell in self._cells], heads(frame)
        joined = (b"".join(compress(side, arrived)) for side in sides)
        return flipped + differing_bits(*joined)


def differing_bits(one: Buffer, other: Buffer) -> int:
    return count_xor(bitarray(buffer=one), bitarray(buffer=other))


def stretches(starts: Iterable[int], size: int = 1) -> Iterator[tuple[int, int]]:
    """The start and stop of each unbroken row of pieces of this size."""
    first = stop = -1
    for start in starts:
        if start != stop:
            if first >= 0:
                yield first, stop
            first = start
        stop = start + size
    if first >= 0:
        yield first, stop
