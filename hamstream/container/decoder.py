"""Follows the input from bytes to checked frames, and keeps the report."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hamstream.container.find.assembler import Assembler
from hamstream.container.find.foreign import OPENING_SIZE, SAMPLE_SIZE, is_live, why_no_cells
from hamstream.container.find.gathered import Gathered
from hamstream.container.find.scanner import Run, Scanner
from hamstream.container.layout.cell import Buffer
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import FIRST_LINK
from hamstream.container.mend.restore import restore
from hamstream.container.mend.sidecar import ReadOriginal, restore_beside
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.report import FormatError, Report

if TYPE_CHECKING:
    from hamstream.container.live.replay import Replay

# Each feed is scanned whole before any frame is let go, so this bounds what is held at once.
_SLICE = 1 << 20


class Decoder:
    """Takes bytes and gives outcomes, in order. Exhaust each iterator before the next call.

    Damage raises nothing: it shows in the outcomes and in `report`. With `single`, one stream is
    followed and all others are ignored, as datagrams need. With `original`, the input is a sidecar.
    """

    def __init__(self, *, single: bool = False, original: ReadOriginal | None = None) -> None:
        self.report = Report()
        self._original = original
        self._scanner = Scanner()
        self._assembler = Assembler(single=single or original is not None)
        self._sample = b""
        self._opening: bytes | None = None if single or original else b""
        self._replay: Replay | None = None
        self._accounted = 0  # bytes of input that the frames so far should have taken
        self._streams = 0
        self._base = 0  # where the current stream's data starts in the output
        self._previous: Frame | None = None
        self._link: bytes | None = FIRST_LINK
        self._forked = False
        self._owed = 0  # data that a truncated stream is known to have had beyond its last frame

    @property
    def position(self) -> int:
        """How many bytes of input have been taken."""
        return self._scanner.position

    @property
    def followed_bytes(self) -> int:
        """Bytes of the leading stream's cells so far. Junk, repeats and strangers add nothing."""
        leader = self._assembler.leader
        return leader.weight if leader else 0

    @property
    def may_finish(self) -> bool:
        """Whether that stream has reached its last few cells, with enough of its last frame."""
        return self._assembler.may_finish

    def feed(self, data: Buffer) -> Iterator[Outcome]:
        view = memoryview(data).cast("B")
        self._sample += view[: SAMPLE_SIZE - len(self._sample)]
        if self._opening is not None:
            if len(self._opening) + len(view) < OPENING_SIZE:
                self._opening += view
                return
            yield from self._begin()
        if isinstance(data, bytes) and len(data) <= _SLICE:
            yield from self._scan(data)
        else:
            for at in range(0, len(view), _SLICE):
                yield from self._scan(bytes(view[at : at + _SLICE]))

    def finish(self) -> Iterator[Outcome]:
        """The input has ended. Raises FormatError if it held no stream."""
        yield from self._begin()
        if self._replay:
            yield from self._replay.finish()
            return
        yield from self._take(self._scanner.finish())
        yield from self._settle(self._assembler.finish(self.position))
        cut_head = self._scanner.cut_head
        self.report.truncated |= self._assembler.dropped_in_doubt
        self.report.truncated |= cut_head is not None and cut_head >= self._assembler.end
        if not (self._streams or self.report.truncated):
            raise FormatError(why_no_cells(self._sample))
        self.report.skipped_bytes = max(self.position - self._accounted, 0)

    def read(self, chunks: Iterable[Buffer]) -> Iterator[Outcome]:
        """Feed all that is left of the input, and finish."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def accept(self, outcome: Outcome) -> bool:
        """Before any feed: enter a frame restored elsewhere, if it is sound and comes next."""
        frame, trailer = outcome.frame, outcome.trailer
        if not (frame and trailer) or frame.last or trailer.link != self._link:
            return False
        self._scanner = Scanner(self.position + frame.size)
        self._assembler.skip(frame)
        self._opening = None
        self._enter(outcome)
        return True

    def _begin(self) -> Iterator[Outcome]:
        """Choose between cells and a saved live stream, and pass on what waited for that."""
        opening, self._opening = self._opening, None
        if opening is None:
            return
        if is_live(self._sample):
            from hamstream.container.live.replay import Replay

            self._replay = Replay()
            self.report = self._replay.report
        yield from self._scan(opening)

    def _scan(self, data: bytes) -> Iterator[Outcome]:
        return self._replay.feed(data) if self._replay else self._take(self._scanner.feed(data))

    def _take(self, runs: Iterable[Run]) -> Iterator[Outcome]:
        for run in runs:
            yield from self._settle(self._assembler.add(run))

    def _settle(self, frames: Iterable[Gathered | None]) -> Iterator[Outcome]:
        for gathered in frames:
            self.report.truncated |= self._assembler.dropped_in_doubt
            if gathered is None:
                self._end_stream()
                continue
            frame, previous = gathered.frame, self._previous
            if self._owed:  # keep a later stream clear of the range that was reported lost
                yield self._enter(lose(0, self._owed))
                self._base, self._owed = self.report.bytes, 0
            reached = previous.end if previous else 0
            if frame.start > reached:
                self._accounted += (frame.start - reached) // frame.capacity * frame.stride
                yield self._enter(lose(reached, frame.start - reached))
            yield self._enter(restore_gathered(gathered, self._original))

    def _enter(self, outcome: Outcome) -> Outcome:
        frame, trailer, report = outcome.frame, outcome.trailer, self.report
        if frame and trailer and self._link not in (None, trailer.link):
            # Two versions of a file that begin alike have been spliced. Each frame is sound, but
            # only the first is sure to be from the right one.
            self._forked, shared = True, frame.capacity
            extend_ranges(report.uncorrectable, self._base + shared, max(frame.end - shared, 0))
        if self._forked:
            outcome.lost, outcome.trailer = lose(0, outcome.length).lost, None
            outcome.margin, report.spliced = 0, True
        self._link = trailer.next_link if trailer else None
        outcome.offset = self._base + outcome.start
        outcome.after_loss = report.status == "uncorrectable"
        if frame:
            self._previous = frame
            self._accounted += frame.size
        report.bytes = outcome.offset + outcome.length
        outcome.count_in(report)
        return outcome

    def _end_stream(self) -> None:
        report, previous = self.report, self._previous
        if previous is None or not previous.last:
            report.truncated, report.margin = True, 0
            self._owed = previous.capacity if previous else 0
            extend_ranges(report.uncorrectable, report.bytes, self._owed)
        self._streams += 1
        self._base, self._previous, self._link, self._forked = report.bytes, None, FIRST_LINK, False


def restore_gathered(gathered: Gathered, original: ReadOriginal | None) -> Outcome:
    if gathered.frame.sidecar != (original is not None):
        raise FormatError(
            "a sidecar, which holds no data; verify or repair the file beside it"
            if gathered.frame.sidecar
            else "a protected file, not a sidecar"
        )
    outcome = restore(gathered) if original is None else restore_beside(gathered, original)
    outcome.span, outcome.misplaced_bytes = gathered.span, gathered.misplaced
    outcome.origin = gathered.origin if gathered.in_step else None
    return outcome
