"""The header of a cell, with any descriptor and index behind a check that holds."""

from fuzzing import Recipe
from fuzzing._cells import head
from hamstream import FormatError
from hamstream.container import Options
from hamstream.container.cell import head_holds, read_head
from hamstream.container.frame import MARKER, MAX_FRAME_SIZE
from hamstream.container.options import promise

SEEDS = [Options(sidecar=side).frame(5000, last=True).descriptor[4:] for side in (False, True)]
MAX_LENGTH = 22


def feed(recipe: Recipe) -> None:
    descriptor = MARKER + recipe.take(19)
    forged = head(descriptor, int.from_bytes(recipe.take(3)))
    assert head_holds(forged)
    try:
        frame, index = read_head(forged)
    except (ValueError, FormatError):
        return
    assert frame.descriptor == descriptor
    assert 0 <= index < frame.cells and 0 < frame.size <= MAX_FRAME_SIZE
    assert 0 <= frame.data_slice.start <= frame.data_slice.stop < frame.area_end < frame.block_size
    assert promise(frame).burst >= 0
