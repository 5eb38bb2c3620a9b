"""Restores a frame whose data lies in the user's own file, and the rest in a sidecar."""

import struct
from collections.abc import Callable

from hamstream.codec import Buffer, bit_errors
from hamstream.container.find.frame_cells import FrameCells
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.promises import margin
from hamstream.container.layout.seal import (
    block_around,
    complete_block,
    confirms,
    read_trailer,
    sector_checks,
)
from hamstream.container.mend.damage import Damage, data_ranges, lost_ranges, mend
from hamstream.container.outcome import Outcome
from hamstream.report import Range

ReadOriginal = Callable[[int, int], tuple[bytes, list[Range]]]
"""Given an offset and a length: that many bytes of the file, and the ranges within them that
could not be read or lie past its end."""

_HUGE, _PIECE = 16 << 20, 1 << 20


def restore_beside(cells: FrameCells, read_original: ReadOriginal) -> Outcome:
    frame, damage = cells.frame, Damage(cells)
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


def _block(damage: Damage, data: Buffer) -> bytearray:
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
