"""Turns the cells that arrived back into a frame's data, and counts what was wrong."""

import struct
from collections.abc import Callable, Iterable
from itertools import compress, count, repeat
from operator import ne

from hamstream.codec import Buffer, bit_errors, repair
from hamstream.container.cell import HOLE, checksums, cut_payloads, first_seed, heads
from hamstream.container.find.track import FrameCells, stretches
from hamstream.container.frame import Frame
from hamstream.container.options import margin
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.container.seal import (
    Trailer,
    block_around,
    complete_block,
    confirms,
    read_trailer,
    scramble,
    sector_checks,
)
from hamstream.report import FormatError, Range

_COMPARED_AT_ONCE = 32  # cells: few enough to stay in the cache


class CellDamage:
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


ReadOriginal = Callable[[int, int], tuple[bytes, list[Range]]]
"""Given an offset and a length: that many bytes of the file, and the ranges within them that
could not be read or lie past its end."""

_HUGE, _PIECE = 16 << 20, 1 << 20


def restore_beside(cells: FrameCells, read_original: ReadOriginal) -> Outcome:
    frame, damage = cells.frame, CellDamage(cells)
    found, holes = _read(frame, read_original)
    notes = [
        b"".join(damage.payloads[: frame.note_cells]),
        b"".join(damage.payloads[-frame.note_cells :]),
    ]
    trailer = next((t for t in map(read_trailer, notes) if confirms(t, frame, found)), None)
    outcome = Outcome(frame.start, frame.length, frame, found, trailer=trailer)
    outcome.mtime = trailer.mtime if trailer else _recorded_mtime(cells)
    if trailer and damage.is_clean and not holes:
        return outcome
    absent = {
        sector
        for offset, length in holes
        for sector in range(offset // frame.payload, (offset + length - 1) // frame.payload + 1)
    }
    failing = [] if trailer else _unvouched(frame, found, notes)
    as_found = {sector: _sector(frame, found, sector) for sector in failing}
    if trailer is None:
        block = _block(damage, found)
        # A sector of one repeated byte that fails its check was wiped, not flipped.
        wiped = {s for s in failing if s in absent or _is_flat(as_found[s])}

        def keep_found() -> None:
            outcome.data = bytes(found)

        trailer = mend(
            frame,
            block,
            damage.ranges(damage.missing) + _ranges(frame, sorted(wiped)),
            damage.ranges(damage.doubtful) + _ranges(frame, [s for s in failing if s not in wiped]),
            keep_found,
        )
        if trailer is None:
            outcome.lost, outcome.margin = lost_ranges(frame, failing), 0
            outcome.original_differs = True
            return outcome
        outcome.data, outcome.trailer = memoryview(block)[frame.data_slice], trailer
        outcome.mtime = trailer.mtime
    flips = {s: bit_errors(as_found[s], _sector(frame, outcome.data, s)) for s in failing}
    changed = [s for s in failing if s not in absent and flips[s]]
    outcome.original_differs = bool(changed or absent)
    outcome.mended = data_ranges(frame, sorted(absent.union(changed)) or [frame.sectors])
    outcome.rebuilt_bytes = len(damage.missing) * frame.cell_size + sum(h.length for h in holes)
    outcome.corrected_bits = sum(flips[sector] for sector in changed)
    if not damage.is_clean:
        written = block_around(frame, outcome.data)
        complete_block(frame, trailer, written)
        outcome.corrected_bits += damage.flipped_bits(written)
    missing, doubtful = len(damage.missing) + len(absent), len(damage.doubtful) + len(changed)
    outcome.margin = margin(frame, missing, doubtful, outcome.corrected_bits)
    return outcome


def _read(frame: Frame, read_original: ReadOriginal) -> tuple[bytes | memoryview, list[Range]]:
    """A huge frame is read straight into its block, so that mending it takes no second copy."""
    if frame.length <= _HUGE:
        return read_original(frame.start, frame.length)
    data, holes = memoryview(bytearray(frame.block_size))[frame.data_slice], []
    for at in range(0, frame.length, _PIECE):
        piece, new_holes = read_original(frame.start + at, min(_PIECE, frame.length - at))
        data[at : at + len(piece)] = piece
        holes += [Range(at + offset, length) for offset, length in new_holes]
    return data, holes


def _recorded_mtime(cells: FrameCells) -> int | None:
    frame = cells.frame
    for index in (frame.note_cells - 1, frame.cells - 1):
        if cells.holds_sound(index):
            return read_trailer(cells.payload(index)).mtime
    return None


def _unvouched(frame: Frame, data: Buffer, notes: list[bytes]) -> list[int]:
    """The sectors whose checksum is in neither copy of the notes."""
    tables = [struct.unpack_from(f">{frame.sectors}I", copy) for copy in notes]
    checks = zip(sector_checks(frame, data), *tables, strict=True)
    return [sector for sector, (check, *stored) in enumerate(checks) if check not in stored]


def _block(damage: CellDamage, data: Buffer) -> bytearray:
    frame = damage.frame
    block = block_around(frame, data)
    for at, payload in zip(frame.places(), damage.payloads, strict=True):
        block[at : at + frame.payload] = payload
    return block


def _ranges(frame: Frame, sectors: list[int]) -> list[tuple[int, int]]:
    first, size = frame.data_slice.start, frame.payload
    return [(first + sector * size, first + (sector + 1) * size) for sector in sectors]


def _sector(frame: Frame, data: Buffer, sector: int) -> bytes:
    return bytes(data[sector * frame.payload : (sector + 1) * frame.payload])


def _is_flat(sector: bytes) -> bool:
    return sector == sector[:1] * len(sector)


# A frame with fewer than one in this many of its cells is not worth the memory to salvage them.
_SPARSEST = 1000


def restore(cells: FrameCells, original: ReadOriginal | None = None) -> Outcome:
    """What becomes of a frame. With `original` it is a sidecar's. This uses the cells up."""
    frame = cells.frame
    if frame.sidecar != (original is not None):
        raise FormatError(
            "a sidecar, which holds no data; verify or repair the file beside it"
            if frame.sidecar
            else "a protected file, not a sidecar"
        )
    outcome = restore_beside(cells, original) if original else _restore_alone(cells)
    outcome.span, outcome.misplaced_bytes = cells.span, cells.misplaced
    outcome.origin = cells.origin if cells.in_step else None
    outcome.contested = cells.contested and not frame.sidecar
    return outcome


def _restore_alone(cells: FrameCells) -> Outcome:
    frame = cells.frame
    if cells.size < frame.size // _SPARSEST and not cells.is_viable:
        return lose(frame.start, frame.length, frame)
    damage, block = CellDamage(cells), cells.block()
    data, trailer = memoryview(block)[frame.data_slice], None
    if cells.is_viable:
        located = damage.ranges(damage.missing), damage.ranges(damage.doubtful)
        trailer = mend(frame, block, *located, lambda: damage.keep(range(frame.area_cells)))
    if trailer is None:
        return _salvage(cells, damage, data)
    # No later frame links to a last one, so nothing tells which of two sound endings is ours.
    others = (_restore_alone(other).trailer for other in cells.other_endings)
    if any(other and other.link == trailer.link for other in others):
        return lose(frame.start, frame.length, frame)
    outcome = Outcome(frame.start, frame.length, frame, data, trailer=trailer)
    if not damage.is_clean:
        complete_block(frame, trailer, block)
        outcome.corrected_bits = damage.flipped_bits(block)
        outcome.rebuilt_bytes = len(damage.missing) * frame.cell_size
        outcome.mended = data_ranges(frame, damage.failing or [frame.cells])
        outcome.margin = margin(
            frame, len(damage.missing), len(damage.doubtful), outcome.corrected_bits
        )
    scramble(data)
    return outcome


def _salvage(cells: FrameCells, damage: CellDamage, data: memoryview) -> Outcome:
    """Keep the cells whose own checksum holds, as they arrived or as a failed repair left them."""
    frame, failing = cells.frame, set(damage.failing)
    if cells.has_rival:
        return lose(frame.start, frame.length, frame)
    bad = []
    for index, payload in enumerate(cells.payloads()[: frame.area_cells]):
        if index not in failing:
            payload[:] = damage.payloads[index]
        elif not cells.holds_sound(index):
            bad.append(index)
    scramble(data)
    return Outcome(frame.start, frame.length, frame, data, lost_ranges(frame, bad), margin=0)
