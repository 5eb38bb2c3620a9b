"""Places each frame in the output, and keeps the report."""

from collections.abc import Iterator

from hamstream.container.find.joins import Joins
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import FIRST_LINK
from hamstream.container.outcome import Outcome, extend_ranges, lose
from hamstream.report import Report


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
