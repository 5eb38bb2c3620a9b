"""Single frames, for a reader that can go straight to where a frame should be."""

import struct
from collections.abc import Callable, Iterable, Iterator
from itertools import count, islice

from xxhash import xxh3_128

from hamstream.container.cell import HEAD_SIZE, checksums, first_seed, heads, is_sound
from hamstream.container.decoder import FrameDecoder
from hamstream.container.find.scanner import Run, runs_in
from hamstream.container.find.track import FrameCells
from hamstream.container.frame import TRAILER_SIZE, Frame
from hamstream.container.outcome import Outcome
from hamstream.container.restore import ReadOriginal, restore
from hamstream.container.seal import Trailer, read_trailer, scramble, stamp

_AT_ONCE = 128  # cells: few enough to stay in the cache


def restore_flawless(
    chunks: Callable[[int, int], Iterable[bytes]],
    span: tuple[int, int],
    wanted: Callable[[Run], bool],
    with_data: bool,
) -> Outcome | None:
    """What `restore` would give, if `span` is one wanted frame with every bit right."""
    start, stop = span
    first = next(runs_in(chunks(start, start + HEAD_SIZE), start), None)
    if first is None or first.first or not wanted(first):
        return None
    frame, step = first.frame, _AT_ONCE * first.frame.cell_size
    if frame.sidecar or frame.size != stop - start:
        return None
    data = memoryview(bytearray(frame.length if with_data else 0))
    digest, ending, seed = xxh3_128(), b"", first_seed(frame)
    for index, at in zip(count(0, _AT_ONCE), range(start, stop, step)):
        size, stored = min(step, stop - at), b"".join(chunks(at, min(at + step, stop)))
        if len(stored) != size:
            return None
        fields = struct.unpack(
            f">{f'{HEAD_SIZE}sI{frame.payload}s' * (size // frame.cell_size)}", stored
        )
        found_heads, found_sums, payloads = fields[::3], fields[1::3], fields[2::3]
        if found_heads != tuple(islice(heads(frame, index), len(payloads))):
            return None
        if list(found_sums) != checksums(payloads, count(seed + index)):
            return None
        area, done = b"".join(payloads[: max(frame.area_cells - index, 0)]), index * frame.payload
        part = memoryview(area)[: max(frame.length - done, 0)]
        digest.update(part)
        if with_data:
            data[done : done + len(part)] = part
        ending = (ending + area[-TRAILER_SIZE:])[-TRAILER_SIZE:]
    trailer = read_trailer(ending)
    if stamp(frame, digest.digest(), trailer.link, trailer.mtime) != (frame, trailer):
        return None
    scramble(data)
    return Outcome(
        frame.start, frame.length, frame, data, trailer=trailer, span=span, origin=first.origin
    )


Chunks = Callable[[int, int | None], Iterator[bytes]]
"""The protected bytes from one offset to another, or to the end."""

_FIRST_LOOK, _PROBE = 16 << 10, 1 << 20
_JOIN_WITHIN = 16 << 20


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
    yield from runs_in(chunks(0, _FIRST_LOOK), 0)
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
    """A decoder that can skip frames which `restore_at` has restored, in any process."""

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


def end_in_place(chunks: Chunks) -> int | None:
    """Where the streams end that lie in place from the start on, whatever comes after them.

    None if that cannot be told. Only the first cells of each frame are read.
    """

    def runs_from(start: int, length: int) -> Iterator[Run]:
        return (run for run in runs_in(chunks(start, start + length), start) if run.exact)

    run = next((run for run in runs_from(0, _PROBE) if run.origin == 0), None)
    while run:
        origin, frame = run.origin, run.frame
        end = origin + frame.position + frame.size
        if frame.last:
            if not (
                run := next((r for r in runs_from(end, _JOIN_WITHIN) if r.origin >= end), None)
            ):
                return end
        else:
            following = (r for r in runs_from(end, frame.size) if r.origin == origin)
            run = next((r for r in following if r.frame.stream == frame.stream), None)
    return None
