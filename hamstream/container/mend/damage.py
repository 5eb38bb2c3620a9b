"""Which of a frame's cells are missing or doubtful, how to mend them, and what they had lost."""

from collections.abc import Callable, Iterable
from itertools import compress, count, repeat
from operator import ne

from hamstream.codec import Buffer, bit_errors, repair
from hamstream.container.find.frame_cells import FrameCells, stretches
from hamstream.container.layout.cell import HOLE, checksums, cut_payloads, first_seed, heads
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import Trailer, confirms, read_trailer
from hamstream.container.outcome import extend_ranges
from hamstream.report import Range

_COMPARED_AT_ONCE = 32  # cells: few enough to stay in the cache


class Damage:
    """A cell is failing if its checksum is: doubtful if it may be nearly right, or else missing."""

    def __init__(self, cells: FrameCells) -> None:
        self.frame = frame = cells.frame
        self._headers = list(map(cells.headers.get, range(frame.cells), repeat((b"", -1))))
        self._stored = [header[1] for header in self._headers]
        self.payloads: list[Buffer] = list(cells.payloads())
        """As they arrived, and zeros where a cell did not."""
        found = checksums(self.payloads, count(first_seed(frame)))
        self.failing = failing = list(compress(count(), map(ne, found, self._stored)))
        arrived = [index for index in failing if index in cells.headers]
        wrecked = set(cells.torn)
        # With more failures than parity can rebuild, the search for holes is not worth it.
        if len(failing) <= frame.code.parity_rows * frame.row_cells:
            wrecked.update(index for index in arrived if HOLE in bytes(self.payloads[index]))
        self.missing = [i for i in failing if i in wrecked or i not in cells.headers]
        self.doubtful = [index for index in arrived if index not in wrecked]
        self.is_clean = not (failing or cells.heads_hit)
        self.keep(self.doubtful)

    def keep(self, indices: Iterable[int]) -> None:
        """Copy these payloads out of the block, which is about to be changed."""
        for index in indices:
            self.payloads[index] = bytes(self.payloads[index])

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
            flipped += bit_errors(*pair)
        arrived = [True] * frame.cells
        for index in self.missing:
            arrived[index] = False
        both = zip(self._stored, checksums(written, count(first_seed(frame))), strict=True)
        flipped += sum([(stored ^ right).bit_count() for stored, right in compress(both, arrived)])
        sides = [header[0] for header in self._headers], heads(frame)
        return flipped + bit_errors(*(b"".join(compress(side, arrived)) for side in sides))


def mend(
    frame: Frame,
    block: bytearray,
    missing: list[tuple[int, int]],
    doubtful: list[tuple[int, int]],
    before_guessing: Callable[[], object] = lambda: None,
) -> Trailer | None:
    """Repair `block` in place; return the trailer that confirms its data, if one comes to."""
    view = memoryview(block)
    area, data = view[: frame.area_end], view[frame.data_slice]

    def intact() -> bool:
        return confirms(read_trailer(area), frame, data)

    mended = repair(frame.code, block, frame.width, intact, missing, doubtful, before_guessing)
    return read_trailer(area) if mended else None


def data_ranges(frame: Frame, cells: Iterable[int]) -> list[Range]:
    """The data in these cells, given in order. Cells past the data count as its last byte."""
    ranges: list[Range] = []
    for first, stop in stretches(cells):
        start = min(first * frame.payload, max(frame.length - 1, 0))
        extend_ranges(ranges, start, min(stop * frame.payload, frame.length) - start)
    return ranges


def lost_ranges(frame: Frame, bad_cells: Iterable[int]) -> list[Range]:
    """If a frame fails and no cell takes the blame, none can be trusted."""
    return data_ranges(frame, bad_cells) or [Range(0, frame.length)]
