"""Turns the cells that arrived back into a frame's data, and counts what was wrong."""

from collections.abc import Iterable

from hamstream.codec import repair
from hamstream.container.find.gathered import Gathered
from hamstream.container.layout.cell import is_sound
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.promises import margin
from hamstream.container.layout.scrambling import scramble
from hamstream.container.layout.seal import Trailer, confirms, encode_block, read_trailer
from hamstream.container.mend.damage import Inspection, stretches
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.report import Range

# A frame with fewer than one in this many of its cells is not worth the memory to salvage them.
_SPARSEST = 1000


def restore(gathered: Gathered) -> Outcome:
    frame = gathered.frame
    if gathered.size < frame.size // _SPARSEST and not gathered.is_viable:
        return lose(frame.start, frame.length, frame)
    seen, worked = Inspection(gathered), None
    if not seen.failing or seen.failing[0] >= frame.area_cells:  # the data needs no repair
        area = memoryview(bytearray().join(seen.payloads[: frame.area_cells]))
        data, found = area[: frame.length], read_trailer(area)
        trailer = found if confirms(found, frame, data) else None
    elif gathered.is_viable:
        worked = bytearray().join([bytes(frame.padding_cells * frame.payload), *seen.payloads])
        trailer = mend(frame, worked, seen.ranges(seen.missing), seen.ranges(seen.doubtful))
        data = memoryview(worked)[frame.data_slice]
    else:
        trailer = None
    if trailer is None:
        return _salvage(gathered, seen, worked)
    outcome = Outcome(frame.start, frame.length, frame, data, trailer=trailer)
    if not seen.is_clean:
        outcome.corrected_bits = seen.flipped_bits(encode_block(frame, data, trailer))
        outcome.rebuilt_bytes = len(seen.missing) * frame.cell_size
        outcome.mended = data_ranges(frame, seen.failing or [frame.cells])
        outcome.margin = margin(
            frame, len(seen.missing), len(seen.doubtful), outcome.corrected_bits
        )
    scramble(data)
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


def _salvage(gathered: Gathered, seen: Inspection, worked: bytearray | None) -> Outcome:
    """Keep the cells whose own checksum holds, as they arrived or as a failed repair left them."""
    frame, size = gathered.frame, gathered.frame.payload
    if gathered.has_rival:
        return lose(frame.start, frame.length, frame)
    payloads, bad = list(seen.payloads[: frame.area_cells]), []
    for index in seen.failing:
        if index >= frame.area_cells:
            break
        if worked and index in gathered.cells:
            at = (frame.padding_cells + index) * size
            payloads[index] = bytes(worked[at : at + size])
            if is_sound(frame, index, (*gathered.cells[index][:2], payloads[index])):
                continue
        bad.append(index)
    data = memoryview(bytearray().join(payloads))[: frame.length]
    scramble(data)
    return Outcome(frame.start, frame.length, frame, data, lost_ranges(frame, bad), margin=0)
