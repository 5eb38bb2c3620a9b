"""Turns data into live frames, and those back into data with an account of what is missing."""

import errno
import os
from collections.abc import Iterator
from dataclasses import dataclass

from hamstream.codec import CROSSED_CODES, Code
from hamstream.container.live.scanner import LiveFrame, LiveScanner, record_near
from hamstream.container.live.wire import (
    COUNTS,
    HEADER,
    MAX_LENGTH,
    MAX_OFFSET,
    Body,
    LiveHeader,
    LiveKind,
    Mark,
)
from hamstream.container.outcome import extend_ranges
from hamstream.report import FormatError, Report


@dataclass(frozen=True)
class Gap:
    """These bytes of the original are lost, or went by before the reader joined."""

    offset: int
    length: int


@dataclass(frozen=True)
class End:
    """The writer closed its stream. Another may follow."""


@dataclass(frozen=True)
class Cut:
    """A stream stopped without its end frame, so an unknown amount may be missing at `offset`."""

    offset: int


Event = bytes | Gap | End | Cut | Mark
"""`bytes` are data whose checksum holds."""


DEFAULT_CODE = CROSSED_CODES[128]

# Narrow rows make a crossed code weak, so a frame shorter than this has at most that many rows.
_LADDER = tuple(
    (length, CROSSED_CODES[rows])
    for length, rows in ((128, 16), (4 << 10, 32), (64 << 10, 64), (256 << 10, 128))
)


class LiveEncoder:
    """Holds nothing back: each call to `feed` gives whole frames, as long as the data allows.

    A crossed `code` is the weakest to use, and short frames get stronger ones. A plain code is
    used for every frame. `stream` tells this writer from the one before it, and is random unless
    given.

    >>> len(LiveEncoder().feed(b"k"))
    86
    """

    def __init__(self, code: Code = DEFAULT_CODE, stream: int | None = None) -> None:
        self.stream = int.from_bytes(os.urandom(4)) if stream is None else stream
        self.offset = 0
        self.ended = False
        self._code = code

    @property
    def count(self) -> int:
        """What has been sent, as marks count it."""
        return (self.offset + self.ended) % COUNTS

    def feed(self, data: bytes | bytearray | memoryview) -> bytes:
        view, parts = memoryview(data).cast("B"), list[bytes | bytearray]()
        for at in range(0, len(view), MAX_LENGTH):
            parts += self._frame(LiveKind.DATA, view[at : at + MAX_LENGTH])
        return b"".join(parts)

    def finish(self) -> bytes:
        """The end frame, without which a reader takes the stream to be cut short."""
        frame = b"".join(self._frame(LiveKind.END, b""))
        self.ended = True
        return frame

    def _frame(self, kind: LiveKind, data: bytes | memoryview) -> tuple[bytes, bytearray]:
        if self.ended:
            raise ValueError("the stream has ended")
        if self.offset + len(data) > MAX_OFFSET:
            raise OSError(errno.EFBIG, "a live stream holds less than 256 TiB")
        header = LiveHeader(kind, self.stream, self.offset, self._code_for(len(data)), len(data))
        self.offset += len(data)
        return HEADER.pack(header.fields), Body(header).pack(data)

    def _code_for(self, length: int) -> Code:
        if self._code.crossed:
            for limit, code in _LADDER:
                if length < limit and code.rows < self._code.rows:
                    return code
        return self._code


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
