"""Single frames, for a reader that can go straight to where a frame should be."""

from collections.abc import Callable, Iterator

from hamstream.container.decoder import FrameDecoder
from hamstream.container.find.frame_cells import FrameCells
from hamstream.container.find.scanner import Run, runs_in
from hamstream.container.layout.cell import is_sound
from hamstream.container.layout.frame import TRAILER_SIZE, Frame
from hamstream.container.layout.seal import Trailer, read_trailer
from hamstream.container.mend.flawless import restore_flawless
from hamstream.container.mend.restore import restore
from hamstream.container.mend.sidecar import ReadOriginal
from hamstream.container.outcome import Outcome

Chunks = Callable[[int, int | None], Iterator[bytes]]
"""The protected bytes from one offset to another, or to the end."""

_GLANCE, _PROBE = 16 << 10, 1 << 20


def restore_at(
    chunks: Chunks,
    span: tuple[int, int],
    wanted: Callable[[Run], bool],
    original: ReadOriginal | None = None,
    *,
    with_data: bool = True,
) -> Outcome | None:
    """The frame that the wanted cells in `span` make up. None unless they are all of one frame.

    Without `with_data` the outcome may come without its bytes, and sooner.
    """
    if original is None and (flawless := restore_flawless(chunks, span, wanted, with_data)):
        return flawless
    cells = None
    for run in filter(wanted, runs_in(chunks(*span), span[0])):
        cells = cells or FrameCells(run)
        if run.frame.descriptor != cells.frame.descriptor:
            return None
        cells.add(run)
    return restore(cells, original) if cells else None


def first_runs(chunks: Chunks, stop: int | None) -> Iterator[Run]:
    """The runs before `stop`. Those at the very start come at once, and then again."""
    yield from runs_in(chunks(0, _GLANCE), 0)
    yield from runs_in(chunks(0, stop), 0)


def last_frame_in_place(chunks: Chunks, size: int) -> Frame | None:
    """The last frame, if by its two ends the input is one stream with nothing cut or added."""
    start = max(size - _PROBE, 0)
    for run in runs_in(chunks(start, None), start):
        frame = run.frame
        if frame.last and run.exact > 1 and run.origin == 0 and frame.position + frame.size == size:
            firsts = runs_in(chunks(0, _PROBE), 0)
            strangers = any(r.exact > 1 and r.frame.stream != frame.stream for r in firsts)
            return None if strangers else frame
    return None


def trailer_in_place(chunks: Chunks, last: Frame, number: int) -> Trailer | None:
    """A frame's trailer, if the one cell that holds it is sound. `last` ends the same stream."""
    index = (last.area_cells if number == last.number else last.code.data_rows * last.depth) - 1
    start = number * last.stride + index * last.cell_size
    for run in runs_in(chunks(start, start + last.cell_size), start):
        if run.cells and run.origin == 0 and run.frame.stream == last.stream:
            _, checksum, payload = run.cells[0]
            if len(payload) >= TRAILER_SIZE and is_sound(run.frame, index, checksum, payload):
                return read_trailer(payload)
    return None


class SkippingDecoder(FrameDecoder):
    """A FrameDecoder that can skip_past over frames which `restore_at` has restored, in any process."""

    def can_skip_after(self, outcome: Outcome) -> bool:
        """Whether all that matters from here on lies after this frame, the latest one given."""
        frame, origin = outcome.frame, outcome.origin
        if not (frame and outcome.trailer) or frame.last or origin is None:
            return False
        return self._assembler.holds_nothing_before(origin + frame.position + frame.size)

    def skip_past(self, outcome: Outcome, size: int) -> bool:
        """Enter this frame if it is sound and comes next. The input then goes on after it."""
        frame, trailer, origin = outcome.frame, outcome.trailer, outcome.origin
        if not (frame and trailer) or origin is None:
            return False
        # Only a search can tell what else lies at the end, or in the holes next to a join.
        is_doubtful = self._ledger.streams > 0 and outcome.rebuilt_bytes > 0
        if frame.last and (origin + frame.position + frame.size != size or is_doubtful):
            return False
        if trailer.link != self._ledger.link:
            return False
        self._assembler.restart_after(frame, origin)
        self._opening = None
        self._ledger.enter(outcome)
        return True
