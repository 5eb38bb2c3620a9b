"""Puts live frames in order, and accounts for those that are missing."""

from collections.abc import Iterator

from hamstream.container.live.events import Cut, End, Event, Gap
from hamstream.container.live.header import HEADER, LiveKind
from hamstream.container.live.marks import COUNTS, Mark
from hamstream.container.live.scanner import LiveFrame, LiveScanner, record_near
from hamstream.container.outcome import extend_ranges
from hamstream.report import FormatError, Report


def starts_live(head: bytes) -> bool:
    """Whether an input that begins with `head` is a live stream. Give 52 bytes if there are any."""
    if head.startswith(HEADER.marker):
        return True
    whole = len(head) >= HEADER.size and record_near(head[:4]) is HEADER
    return whole and HEADER.unpack(head[: HEADER.size]) is not None


class LiveDecoder:
    """Takes bytes, cut anywhere, and gives data and events as soon as they are certain.

    It carries on after a loss, so a caller that cannot bear one must stop at a Gap or a Cut.
    Streams that follow one another count as one output. Run each iterator to its end; a frame of
    a newer format raises FormatError from it, after the data that came before.

    >>> from hamstream.container.live import LiveEncoder
    >>> encoder = LiveEncoder()
    >>> list(LiveDecoder().feed(encoder.feed(b"hello") + encoder.finish()))
    [b'hello', End()]
    """

    def __init__(self) -> None:
        self.report = Report()
        self.stream: int | None = None
        """The identity of the latest writer, once a frame has been found."""
        self.ended = False
        self._offset = 0
        self._scanner = LiveScanner(self.report)

    @property
    def count(self) -> int:
        """What is accounted for, as marks count it. A SENT mark that differs reveals a loss."""
        return (self._offset + self.ended) % COUNTS

    @property
    def in_frame(self) -> bool:
        """Whether a header has arrived, and not yet all of its body."""
        return self._scanner.in_frame

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[Event]:
        return self._events(self._scanner.scan(data, last=False))

    def finish(self) -> Iterator[Event]:
        """The input has ended. Raises FormatError if it had bytes and no frame among them."""
        yield from self._events(self._scanner.scan(b"", last=True))
        if self.stream is None and self.report.skipped_bytes >= HEADER.size:
            raise FormatError("not a live hamstream")
        if not self.ended:
            yield self._cut()

    def _events(self, found: Iterator[LiveFrame | Mark]) -> Iterator[Event]:
        for item in found:
            if isinstance(item, Mark):
                yield item
            else:
                yield from self._place(item)

    def _place(self, frame: LiveFrame) -> Iterator[Event]:
        header = frame.header
        if header.stream != self.stream or (self.ended and header.offset == 0):
            if self.stream is not None and not self.ended:
                yield self._cut()
            self.stream, self._offset, self.ended = header.stream, 0, False
        if self.ended or header.offset < self._offset:  # a repeat
            self.report.skipped_bytes += frame.wire_size
            return
        lost = header.offset - self._offset + (header.length if frame.data is None else 0)
        if lost:
            yield self._gap(lost)
        if frame.data:
            self._advance(len(frame.data))
            yield frame.data
        if header.kind is LiveKind.END and frame.data is not None:
            self.ended = True
            yield End()

    def _gap(self, length: int) -> Gap:
        gap = Gap(self.report.bytes, length)
        extend_ranges(self.report.uncorrectable, gap.offset, length)
        self._advance(length)
        return gap

    def _advance(self, length: int) -> None:
        self._offset += length
        self.report.bytes += length

    def _cut(self) -> Cut:
        self.report.truncated = True
        return Cut(self.report.bytes)
