"""Turns the cells that arrived back into a frame's data, and counts what was wrong."""

from hamstream.container.find.frame_cells import FrameCells
from hamstream.container.layout.promises import margin
from hamstream.container.layout.scrambling import scramble
from hamstream.container.layout.seal import complete_block
from hamstream.container.mend.damage import Damage, data_ranges, lost_ranges, mend
from hamstream.container.mend.sidecar import ReadOriginal, restore_beside
from hamstream.container.outcome import Outcome, lose
from hamstream.report import FormatError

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
    damage, block = Damage(cells), cells.block()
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


def _salvage(cells: FrameCells, damage: Damage, data: memoryview) -> Outcome:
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
