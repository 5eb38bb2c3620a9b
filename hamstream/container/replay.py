"""A saved live stream, given as outcomes so that whatever reads cells can read it too."""

from collections.abc import Iterable, Iterator

from hamstream.codec import Buffer
from hamstream.container.find.scanner import MIXED_KINDS, CellScanner
from hamstream.container.live import Event, Gap, LiveDecoder
from hamstream.container.outcome import Outcome, lose
from hamstream.report import FormatError


class Replay:
    def __init__(self) -> None:
        self._decoder, self._cells = LiveDecoder(), CellScanner()
        self.report = self._decoder.report
        self._offset = self._cells_seen = 0

    @property
    def has_ended(self) -> bool:
        return self._decoder.ended and not self._decoder.in_frame

    def feed(self, data: Buffer) -> Iterator[Outcome]:
        self._cells_seen += sum(len(run.cells) for run in self._cells.feed(bytes(data)))
        return self._outcomes(self._decoder.feed(data))

    def finish(self) -> Iterator[Outcome]:
        yield from self._outcomes(self._decoder.finish())
        if self.report.skipped_bytes and self._cells_seen:
            raise FormatError(MIXED_KINDS)

    def _outcomes(self, events: Iterable[Event]) -> Iterator[Outcome]:
        for event in events:
            if isinstance(event, bytes):
                outcome = Outcome(self._offset, len(event), data=event)
            elif isinstance(event, Gap):
                outcome = lose(self._offset, event.length)
            else:
                continue
            lost = self.report.uncorrectable
            outcome.after_loss = self.report.truncated or bool(lost and lost[0][0] < self._offset)
            outcome.offset = self._offset
            self._offset += outcome.length
            yield outcome
