"""Decodes an input: the Decoder, fed from a Source, on as many cores as help."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice, takewhile
from typing import TYPE_CHECKING, NamedTuple

from hamstream.container import Outcome
from hamstream.container.find.scanner import Run
from hamstream.container.frame import Frame
from hamstream.container.random_access import SkippingDecoder, end_in_place, first_runs, restore_at
from hamstream.disk.source import CHUNK, Source
from hamstream.job import Advance
from hamstream.report import FormatError, Range, Report
from hamstream.system.caches import blocks_read
from hamstream.system.processes import within_memory
from hamstream.system.workers import Work, run_in_order

if TYPE_CHECKING:
    from hamstream.disk.delivery import Delivery

Watch = Callable[[Outcome], None]
"""Told what became of each frame, in order. The outcome may come without its bytes."""

_MANY_FLIPS = 10_000  # from here on, mending takes longer than reading


def decode(
    source: Source,
    watch: Watch,
    *,
    delivery: "Delivery | None" = None,
    original: Source | None = None,
    jobs: int = 1,
) -> Report:
    """Decode all of `source`, which is the sidecar of `original` if that is given."""
    end_with_its_streams(source)
    blocks, place = blocks_read(), _first_place(source, original)
    waits_for_disk = not source.cached and blocks_read() > blocks
    decoding = _ParallelDecoder(source, original, watch, delivery)
    report = decoding.decoder.report
    try:
        while True:
            if place:
                decoding.side_by_side(*place, jobs, waits_for_disk)
            if not (place := decoding.in_sequence()):
                break
        report = decoding.decoder.report
    except FormatError:
        if report.bytes or 2 * source.unreadable <= (source.size or 0):
            raise
        report.truncated, report.margin = True, 0  # too little could be read to say what it was
    report.unreadable_bytes = source.unreadable + (original.unreadable if original else 0)
    return report


def end_with_its_streams(source: Source) -> None:
    if source.is_device and source.size and (end := end_in_place(source.chunks)):
        source.end_at(end)


def restore_frame(
    source: Source,
    frame: Frame,
    span: tuple[int, int],
    *,
    origin: int | None = None,
    original: Source | None = None,
) -> Outcome | None:
    """This one frame, from its cells in `span`, or None unless its checksum comes to hold.

    With `origin`, only cells that lie in their place in a stream that starts there are used.
    """

    def wanted(run: Run) -> bool:
        return run.frame == frame and origin in (None, run.origin)

    outcome = restore_at(source.chunks, span, wanted, original.read_padded if original else None)
    return outcome if outcome and outcome.trailer else None


class _Place(NamedTuple):
    """Where a stream's next frame should start, and any frame of that stream."""

    start: int
    like: Frame


class _FoundFrame(NamedTuple):
    """What a worker has to tell of the frame that should lie at `start`."""

    start: int
    outcome: Outcome | None
    bad_sectors: list[dict[int, int]]
    """For each input, those that were new to it."""


def _first_place(source: Source, original: Source | None) -> _Place | None:
    if (source.size or 0) < 2 * CHUNK:
        return None
    frame = next((r.frame for r in first_runs(source.chunks, 2 * CHUNK) if r.origin == 0), None)
    return _Place(0, frame) if frame and frame.sidecar == (original is not None) else None


class _ParallelDecoder:
    """Workers take the frames that lie in place. Where one does not, the Decoder searches."""

    def __init__(
        self, source: Source, original: Source | None, watch: Watch, delivery: "Delivery | None"
    ) -> None:
        self._source, self._watch, self._delivery = source, watch, delivery
        self._inputs = [source, original] if original else [source]
        self._original = original.read_padded if original else None
        self.decoder = SkippingDecoder(original=self._original)
        self._patience = 1  # frames in step that it takes to call the workers back

    def in_sequence(self) -> _Place | None:
        """Decode to the end of the input, or to a place from which workers can go on."""
        latest, in_step = Outcome(0, 0), 0
        for chunk in self._source.chunks(self.decoder.position):
            for latest in map(self._deliver, self.decoder.feed(chunk)):
                in_step = in_step + 1 if latest.origin is not None else 0
            if in_step >= self._patience and latest.frame and self.decoder.can_skip_after(latest):
                start = (latest.origin or 0) + latest.frame.position + latest.frame.size
                if len(self._starts(start, latest.frame)) > 1:
                    return _Place(start, latest.frame)
        for outcome in self.decoder.finish():
            self._deliver(outcome)
        return None

    def side_by_side(self, first: int, like: Frame, jobs: int, waits_for_disk: bool) -> None:
        """Decode from here for as long as each frame lies in its place and can be restored."""
        delivery, before = self._delivery, self.decoder.report.bytes
        starts, size = self._starts(first, like), self._source.size or 0

        def work(start: int) -> Work:
            known = [len(source.bad_sectors) for source in self._inputs]
            outcome = restore_at(
                self._source.chunks,
                (start, size if start == starts[-1] else start + like.stride),
                lambda run: run.frame.stream == like.stream,  # any other is mere junk here
                self._original,
                with_data=delivery is not None,
            )
            new = [
                dict(islice(source.bad_sectors.items(), old, None))
                for source, old in zip(self._inputs, known, strict=True)
            ]
            entered = yield _FoundFrame(start, outcome.without_bytes() if outcome else None, new)
            if delivery and outcome:
                yield
                delivery.write(replace(entered, data=outcome.data))

        def count_unreadable(found: _FoundFrame) -> None:
            for source, new in zip(self._inputs, found.bad_sectors, strict=True):
                source.bad_sectors.update(new)

        def enter(found: _FoundFrame) -> Outcome | None:
            count_unreadable(found)
            start, outcome, _ = found
            if not (outcome and outcome.frame and outcome.origin == start - outcome.frame.position):
                return None
            if not self.decoder.skip_past(outcome, size):
                return None
            self._watch(outcome)
            return outcome

        def has_little_to_mend(_: int) -> bool:
            return self.decoder.report.corrected_bits < _MANY_FLIPS

        if waits_for_disk and has_little_to_mend(first):
            # One reader in order keeps a disk busier than several, whose reads make it seek.
            run_in_order(takewhile(has_little_to_mend, starts), work, enter, jobs=1)
        else:
            jobs = within_memory(min(jobs, len(starts)), 3 * like.capacity)
            run_in_order(starts, work, enter, jobs, count_unreadable)
        paid = self.decoder.report.bytes - before > 2 * like.capacity
        self._patience = 1 if paid else 2 * self._patience

    def _starts(self, first: int, like: Frame) -> range:
        """Where frames should start from here on. The last one takes all that is left."""
        return range(first, max((self._source.size or 0) - like.stride, first) + 1, like.stride)

    def _deliver(self, outcome: Outcome) -> Outcome:
        self._watch(outcome)
        if self._delivery:
            self._delivery.write(outcome)
        return outcome.without_bytes()  # so that two frames are never held at once


_MOST_BUCKETS = 4096


class Watcher:
    """Follows a decoding pass, to tell of its progress and perhaps to `locate` what is mended."""

    def __init__(self, advance: Advance, *, locate: bool) -> None:
        self._advance, self._locate = advance, locate
        self._bucket = 1
        self._mended: set[int] = set()

    def __call__(self, outcome: Outcome) -> None:
        frame = outcome.frame
        self._advance(frame.size if frame and not frame.sidecar else outcome.length)
        if not self._locate:
            return
        # Buckets double as the data grows, so the map of any file takes the same memory.
        while outcome.offset + outcome.length > self._bucket * _MOST_BUCKETS:
            self._bucket *= 2
            self._mended = {bucket // 2 for bucket in self._mended}
        for offset, length in outcome.mended:
            start = outcome.offset + offset
            last = start + max(length - 1, 0)
            self._mended.update(range(start // self._bucket, last // self._bucket + 1))

    @property
    def mended(self) -> tuple[Range, ...]:
        return tuple(Range(bucket * self._bucket, self._bucket) for bucket in sorted(self._mended))
