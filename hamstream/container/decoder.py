"""Follows the input from bytes to checked frames: find the cells, mend each frame, enter it."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hamstream.codec import Buffer
from hamstream.container.find.assembler import Assembler, Joins
from hamstream.container.find.scanner import OPENING_SIZE, is_live, why_no_cells
from hamstream.container.find.track import FrameCells
from hamstream.container.frame import Frame
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.container.restore import ReadOriginal, restore
from hamstream.container.seal import FIRST_LINK
from hamstream.report import FormatError, Report


class Ledger:
    """Is told of the frames of one stream after another, and notices what is missing or mixed."""

    def __init__(self) -> None:
        self.report = Report()
        self.accounted = 0
        """Bytes of input that the frames so far should have taken."""
        self.streams = 0
        self.link: bytes | None = FIRST_LINK
        """What the next frame must link to, if that is known."""
        self._base = 0  # where the current stream's data starts in the output
        self._previous: Frame | None = None
        self._forked = False
        self._lost_streams = 0
        self._owed = 0  # data that a truncated stream is known to have had beyond its last frame

    def gaps_before(self, frame: Frame) -> Iterator[Outcome]:
        """Enter the data that should have come before this frame, and did not."""
        if self._owed:  # keep a later stream clear of the range that was reported lost
            yield self.enter(lose(0, self._owed))
            self._base, self._owed = self.report.bytes, 0
        reached = self._previous.end if self._previous else 0
        if frame.start > reached:
            self.accounted += (frame.start - reached) // frame.capacity * frame.stride
            yield self.enter(lose(reached, frame.start - reached))

    def enter(self, outcome: Outcome) -> Outcome:
        frame, trailer, report = outcome.frame, outcome.trailer, self.report
        if frame and (self.link not in (None, trailer.link) if trailer else outcome.contested):
            # Two versions of a file that begin alike have been spliced. Each frame may be sound,
            # but only the first is sure to be from the right one.
            self._forked, shared = True, frame.capacity
            extend_ranges(report.uncorrectable, self._base + shared, max(frame.end - shared, 0))
        if self._forked:
            outcome.lost, outcome.trailer = lose(0, outcome.length).lost, None
            outcome.margin, report.spliced = 0, True
        self.link = trailer.next_link if trailer else None
        outcome.offset = self._base + outcome.start
        outcome.after_loss = report.status == "uncorrectable"
        if frame:
            self._previous = frame
            self.accounted += frame.size
        report.bytes = outcome.offset + outcome.length
        outcome.count_in(report)
        return outcome

    def note(self, joins: Joins) -> None:
        """If there is a new loss between streams, data of unknown length is missing just here."""
        report = self.report
        if joins.losses > self._lost_streams:
            self._lost_streams, report.broken_join = joins.losses, joins.is_broken
            report.truncated, report.margin = True, 0
            extend_ranges(report.uncorrectable, report.bytes + self._owed, 0)

    def end_stream(self) -> None:
        report, previous = self.report, self._previous
        if previous is None or not previous.last:
            report.truncated, report.margin = True, 0
            self._owed = previous.capacity if previous else 0
            extend_ranges(report.uncorrectable, report.bytes, self._owed)
        self.streams += 1
        self._base, self._previous, self.link, self._forked = report.bytes, None, FIRST_LINK, False


if TYPE_CHECKING:
    from hamstream.container.replay import Replay

# Each feed is scanned whole before any frame is let go, so this bounds what is held at once.
_SLICE = 1 << 20


class FrameDecoder:
    """Takes bytes and gives outcomes, in order. Exhaust each iterator before the next call.

    Damage raises nothing: it shows in the outcomes and in `report`. With `single`, one stream is
    followed and all others are ignored, as datagrams need. With `original`, the input is a sidecar.
    """

    def __init__(self, *, single: bool = False, original: ReadOriginal | None = None) -> None:
        self._original = original
        self._assembler = Assembler(single=single or original is not None)
        self._ledger = Ledger()
        self.report = self._ledger.report
        self._opening: bytes | None = None if single or original else b""
        self._replay: Replay | None = None

    @property
    def position(self) -> int:
        """Where the input goes on."""
        return self._assembler.position

    @property
    def followed_bytes(self) -> int:
        """Bytes of the leading stream's cells so far. Junk, repeats and strangers add nothing."""
        leader = self._assembler.leader
        return leader.weight if leader else 0

    @property
    def may_finish(self) -> bool:
        """Whether that stream has reached its last few cells, with enough of its last frame."""
        return self._replay.has_ended if self._replay else self._assembler.may_finish

    def feed(self, data: Buffer) -> Iterator[Outcome]:
        view = memoryview(data).cast("B")
        if self._opening is not None:
            if len(self._opening) + len(view) < OPENING_SIZE:
                self._opening += view
                return
            yield from self._begin(bytes(view[:OPENING_SIZE]))
        if isinstance(data, bytes) and len(data) <= _SLICE:
            yield from self._scan(data)
        else:
            for at in range(0, len(view), _SLICE):
                yield from self._scan(bytes(view[at : at + _SLICE]))

    def finish(self) -> Iterator[Outcome]:
        """The input has ended. Raises FormatError if it held no stream."""
        yield from self._begin(b"")
        if self._replay:
            yield from self._replay.finish()
            return
        yield from self._restore(self._assembler.finish())
        if not (self._ledger.streams or self.report.truncated):
            raise FormatError(why_no_cells(self._assembler.sample))
        self.report.skipped_bytes = max(self._assembler.position - self._ledger.accounted, 0)

    def read(self, chunks: Iterable[Buffer]) -> Iterator[Outcome]:
        """Feed all that is left of the input, and finish."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def _begin(self, following: bytes) -> Iterator[Outcome]:
        """Choose between cells and a saved live stream, and pass on what waited for that."""
        opening, self._opening = self._opening, None
        if opening is None:
            return
        if is_live(opening + following):
            from hamstream.container.replay import Replay  # rarely needed, and slow to load

            self._replay = Replay()
            self.report = self._replay.report
        yield from self._scan(opening)

    def _scan(self, data: bytes) -> Iterator[Outcome]:
        return (
            self._replay.feed(data) if self._replay else self._restore(self._assembler.feed(data))
        )

    def _restore(self, frames: Iterable[FrameCells | None]) -> Iterator[Outcome]:
        for cells in frames:
            self._ledger.note(self._assembler.joins)
            if cells is None:
                self._ledger.end_stream()
            else:
                yield from self._ledger.gaps_before(cells.frame)
                yield self._ledger.enter(restore(cells, self._original))
        self._ledger.note(self._assembler.joins)
