"""Turns the cells that arrived back into a frame's data, and counts what was wrong."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from bitarray import bitarray
from bitarray.util import count_xor

from hamstream.codec import repair
from hamstream.container.cell import HOLE, Cell, cell_layout, checksum, first_seed, heads
from hamstream.container.frame import Frame
from hamstream.container.gathered import Gathered
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.container.promises import margin
from hamstream.container.seal import Buffer, Trailer, confirms, read_trailer, seal
from hamstream.report import Range


class Inspection:
    """Which of a frame's cells are missing, and which fail their checksum."""

    def __init__(self, gathered: Gathered) -> None:
        self.frame = frame = gathered.frame
        self.cells, seed = gathered.cells, first_seed(frame)
        failing = [
            index
            for index, (_, stored, payload) in self.cells.items()
            if checksum(payload, seed + index) != stored
        ]
        self.missing = [i for i in failing if i in gathered.torn or HOLE in self.cells[i][2]]
        self.doubtful = sorted(set(failing).difference(self.missing))
        if not gathered.is_complete:
            self.missing += [index for index in range(frame.cells) if index not in self.cells]
        self.is_clean = not (failing or self.missing or gathered.heads_hit)

    def payloads(self, indices: range) -> list[bytes]:
        blank: Cell = (b"", 0, bytes(self.frame.payload))
        return [self.cells.get(index, blank)[2] for index in indices]

    def ranges(self, indices: Iterable[int]) -> list[tuple[int, int]]:
        """Where these cells lie in the block."""
        places = self.frame.places()
        return [(places[index], places[index] + self.frame.payload) for index in indices]

    def flipped_bits(self, written: bytes) -> int:
        """How far the cells that arrived are from the ones that were written."""
        size, pack, absent = self.frame.cell_size, cell_layout(self.frame).pack, set(self.missing)
        doubtful, view = set(self.doubtful), memoryview(written)
        return sum(
            differing_bits(pack(*self.cells[index]), view[index * size : (index + 1) * size])
            for index, head in enumerate(heads(self.frame))
            if index in doubtful or (index not in absent and self.cells[index][0] != head)
        )


def restore(gathered: Gathered) -> Outcome:
    frame, seen = gathered.frame, Inspection(gathered)
    if not gathered.is_viable:
        return _salvage(gathered, seen, None)
    area = memoryview(b"".join(seen.payloads(range(frame.area_cells))))
    data, trailer = area[: frame.length], read_trailer(area)
    if not confirms(trailer, frame, data):
        del area, data
        padding = bytes(frame.padding_cells * frame.payload)
        block = bytearray().join([padding, *seen.payloads(range(frame.cells))])
        found = mend(frame, block, seen.ranges(seen.missing), seen.ranges(seen.doubtful))
        if found is None:
            return _salvage(gathered, seen, block)
        data, trailer = memoryview(block)[frame.data_slice], found
    outcome = Outcome(frame.start, frame.length, frame, data, trailer=trailer)
    if not seen.is_clean:
        outcome.mended_cells = seal(frame, data, trailer)
        outcome.mended = data_ranges(frame, sorted(seen.missing + seen.doubtful) or [frame.cells])
        outcome.corrected_bits = seen.flipped_bits(outcome.mended_cells)
        outcome.rebuilt_bytes = len(seen.missing) * frame.cell_size
        outcome.margin = margin(
            frame, len(seen.missing), len(seen.doubtful), outcome.corrected_bits
        )
    return outcome


def mend(
    frame: Frame,
    block: bytearray,
    missing: list[tuple[int, int]],
    doubtful: list[tuple[int, int]],
) -> Trailer | None:
    """Repair `block` in place; return the trailer that confirms its data, if one comes to."""
    view = memoryview(block)
    area, data = view[: frame.area_end], view[frame.data_slice]

    def intact() -> bool:
        return confirms(read_trailer(area), frame, data)

    mended = repair(frame.code, block, frame.width, intact, missing, doubtful)
    return read_trailer(area) if mended else None


def differing_bits(one: Buffer, other: Buffer) -> int:
    return count_xor(bitarray(buffer=one), bitarray(buffer=other))


def data_ranges(frame: Frame, cells: Iterable[int]) -> list[Range]:
    """The data in these cells, given in order. Cells past the data count as its last byte."""
    ranges: list[Range] = []
    for first, stop in _stretches(cells):
        start = min(first * frame.payload, max(frame.length - 1, 0))
        extend_ranges(ranges, start, min(stop * frame.payload, frame.length) - start)
    return ranges


def lost_ranges(frame: Frame, bad_cells: Iterable[int]) -> list[Range]:
    """If a frame fails and no cell takes the blame, none can be trusted."""
    return data_ranges(frame, bad_cells) or [Range(0, frame.length)]


def _stretches(indices: Iterable[int]) -> Iterator[tuple[int, int]]:
    for shift, group in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        counts = [count for count, _ in group]
        yield counts[0] + shift, counts[-1] + shift + 1


def _salvage(gathered: Gathered, seen: Inspection, worked: bytearray | None) -> Outcome:
    """Keep the cells whose own checksum holds, as they arrived or as a failed repair left them."""
    frame, size = gathered.frame, gathered.frame.payload
    suspect, seed = {*seen.missing, *seen.doubtful}, first_seed(gathered.frame)
    if gathered.has_rival or (worked is None and len(suspect) == frame.cells):
        return lose(frame.start, frame.length, frame)
    payloads, bad = seen.payloads(range(frame.area_cells)), []
    for index in sorted(suspect.intersection(range(frame.area_cells))):
        at = (frame.padding_cells + index) * size
        payload = bytes(worked[at : at + size]) if worked and index in seen.cells else None
        if payload is not None and checksum(payload, seed + index) == seen.cells[index][1]:
            payloads[index] = payload
        else:
            bad.append(index)
    lost = lost_ranges(frame, bad)
    return Outcome(frame.start, frame.length, frame, b"".join(payloads), lost, margin=0)
