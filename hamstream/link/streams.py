"""The streams of a session: which exist, and whose turn it is to send."""

from collections import deque

from hamstream.link.flight import Sent, Span
from hamstream.link.stream import Stream
from hamstream.link.wire.packets import DATA_OVERHEAD, Data, MalformedError, Reset, Window

SHORT = 200
"""Bytes. This little is taken to be typed, or an answer that someone waits for."""
MOST_STREAMS = 1 << 14
_NOTICE_SIZE = 140


class Streams:
    """One end opens streams. The other `admits` so many, each at its first chunk."""

    def __init__(self, window: int, peer_window: int, admits: int) -> None:
        self.open: dict[int, Stream] = {}
        self.arrived = deque[Stream]()
        """Those that the peer opened, for the caller to take."""
        self.changed: set[Stream] = set()
        """Those with news for their reader or writer, for the caller to clear."""
        self._windows, self._admits = (window, peer_window), admits
        self._count = 0
        self._skipped: set[int] = set()
        self._waiting: dict[int, Stream] = {}

    def start(self) -> Stream:
        self._count += 1
        stream = self._add(self._count - 1)
        stream.tell_window()
        return stream

    def take(self, chunk: Data | Window | Reset) -> Stream | None:
        """Act on a chunk. Give its stream, unless that is over."""
        if (stream := self.open.get(chunk.stream) or self._admit(chunk.stream)) is None:
            return None
        if isinstance(chunk, Reset):
            self._drop(stream, chunk.reason)
        elif stream.broken is not None:
            return None
        elif isinstance(chunk, Data):
            stream.inbox.put(chunk)
            stream.report.bytes = stream.inbox.arrived
            stream.resent_bytes += chunk.resent * len(chunk.data)
        else:
            stream.outbox.limit = max(stream.outbox.limit, chunk.limit)
            self._stir(stream)
        self._touch(stream)
        return stream

    def confirm(self, sent: Sent) -> None:
        for stream, start, stop in sent.spans:
            stream.outbox.acknowledge(start, stop)
            self._touch(stream)
        for stream, notice in sent.notices:
            if isinstance(notice, Reset):
                self._drop(stream, notice.reason)
            self._touch(stream)

    def repeat(self, sent: Sent) -> None:
        """Send again whatever of this packet still matters."""
        for stream, start, stop in sent.spans:
            stream.outbox.lose(start, stop)
            self._stir(stream)
        for stream, notice in sent.notices:
            if isinstance(notice, Reset):
                stream.notice = notice
                self._stir(stream)
            elif notice.limit == stream.inbox.limit:
                stream.tell_window()

    def drop_all(self, reason: str) -> None:
        for stream in list(self.open.values()):
            self._drop(stream, reason)

    def waiting(self, *, short: bool = False) -> list[Stream]:
        """Those with something to send, in turn."""
        found = []
        for stream in list(self._waiting.values()):
            due = stream.outbox.due if stream.broken is None else 0
            if not (due or stream.notice):
                del self._waiting[stream.number]
            elif not short or due <= SHORT:
                found.append(stream)
        return found

    def fill(
        self, streams: list[Stream], room: int
    ) -> tuple[list[Data], list[Span], list[tuple[Stream, Window | Reset]]]:
        """Chunks for about `room` bytes. A stream that got some goes to the back of the line."""
        chunks, spans, notices = list[Data](), list[Span](), list[tuple[Stream, Window | Reset]]()
        for stream in streams:
            if room <= DATA_OVERHEAD or (
                stream.notice and room < _NOTICE_SIZE and (spans or notices)
            ):
                break
            if stream.notice:
                notices.append((stream, stream.notice))
                room -= len(bytes(stream.notice))
                stream.notice = None
            while room > DATA_OVERHEAD and stream.broken is None and stream.outbox.due:
                chunk = stream.outbox.take(stream.number, room - DATA_OVERHEAD)
                size = len(chunk.data)
                room -= size + len(chunk.head)
                stream.resent_bytes += chunk.resent * size
                chunks.append(chunk)
                spans.append((stream, chunk.offset, chunk.offset + size + chunk.last))
            self._waiting[stream.number] = self._waiting.pop(stream.number)
            self.changed.add(stream)
        return chunks, spans, notices

    def _admit(self, number: int) -> Stream | None:
        if number in self._skipped:
            self._skipped.remove(number)
        elif number < self._count:
            return None
        elif len(self.open) + len(self._skipped) + number - self._count >= self._admits:
            raise MalformedError("a stream too many")
        else:
            self._skipped.update(range(self._count, number))
            self._count = number + 1
        self.arrived.append(self._add(number))
        return self.arrived[-1]

    def _add(self, number: int) -> Stream:
        self.open[number] = Stream(number, *self._windows, self._stir)
        return self.open[number]

    def _stir(self, stream: Stream) -> None:
        if stream.number in self.open:
            self._waiting[stream.number] = stream

    def _touch(self, stream: Stream) -> None:
        """The peer has shown that it knows of the stream."""
        stream.known = True
        self.changed.add(stream)
        if stream.finished:
            self._forget(stream)

    def _drop(self, stream: Stream, reason: str) -> None:
        if stream.broken is None:
            stream.broken = reason
        self.changed.add(stream)
        self._forget(stream)

    def _forget(self, stream: Stream) -> None:
        self.open.pop(stream.number, None)
        self._waiting.pop(stream.number, None)
