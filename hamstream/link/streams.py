"""The streams of a session. Each carries bytes in order both ways, and they take turns to send."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter

from hamstream.codec.code import Code
from hamstream.link.packets import DATA_OVERHEAD, Data, MalformedError, Reset, Window
from hamstream.report import Report


class Ranges:
    """
    >>> held = Ranges()
    >>> held.add(0, 3), held.add(5, 8), held.add(3, 4)
    (None, None, None)
    >>> held.reach, list(held.gaps(2, 10))
    (4, [(4, 5), (8, 10)])
    """

    def __init__(self) -> None:
        self._edges: list[int] = []  # a start, its stop, the next start and so on

    def __bool__(self) -> bool:
        return bool(self._edges)

    @property
    def first(self) -> tuple[int, int]:
        return self._edges[0], self._edges[1]

    @property
    def reach(self) -> int:
        """The lowest offset that is not in the set."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=0)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=1)

    def gaps(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The parts of this range that are not in the set."""
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start, *self._edges[low:high], stop][low % 2 :] if start < stop else []
        return zip(edges[::2], edges[1::2], strict=False)

    def _set(self, start: int, stop: int, outside: int) -> None:
        if start < stop:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            ends = (start, low), (stop, high)
            self._edges[low:high] = [edge for edge, place in ends if place % 2 == outside]


_JOINED = 4096  # shorter writes are joined to the one before
_MOST_PIECES = 1 << 16


class SendBuffer:
    """What was written, until the peer has it. The end counts as one more offset."""

    def __init__(self, limit: int) -> None:
        self.written = 0
        self.ended = False
        self.limit = limit
        """The peer takes data up to this offset."""
        self._pieces: list[tuple[int, bytes]] = []
        self._next = 0
        self._acked, self._lost = Ranges(), Ranges()

    @property
    def confirmed(self) -> int:
        """The peer has all the data before this offset."""
        return min(self._acked.reach, self.written)

    @property
    def done(self) -> bool:
        return self._acked.reach > self.written

    @property
    def unsent(self) -> int:
        return max(self.written - self._next, 0)

    @property
    def due(self) -> int:
        """About how much could be sent now."""
        start, stop = self._lost.first if self._lost else (0, 0)
        return stop - start + self._stop - self._next

    def write(self, data: bytes) -> None:
        if self._pieces and len(self._pieces[-1][1]) + len(data) <= _JOINED:
            self._pieces[-1] = (self._pieces[-1][0], self._pieces[-1][1] + data)
        elif data:
            self._pieces.append((self.written, data))
        self.written += len(data)

    def take(self, stream: int, most: int) -> Data:
        """The next chunk, of what was lost if there is any. Something must be `due`."""
        resent = bool(self._lost)
        start, stop = self._lost.first if resent else (self._next, self._stop)
        data = memoryview(b"")
        if start < self.written:
            at, piece = self._pieces[bisect_right(self._pieces, start, key=itemgetter(0)) - 1]
            data = memoryview(piece)[start - at : min(stop, start + most) - at]
        last = start + len(data) == self.written < stop
        if resent:
            self._lost.remove(start, start + len(data) + last)
        else:
            self._next += len(data) + last
        return Data(stream, start, data, last, resent)

    def acknowledge(self, start: int, stop: int) -> None:
        self._acked.add(start, stop)
        self._lost.remove(start, stop)
        reach = self._acked.reach
        if reach >= self.written:
            self._pieces.clear()
        else:
            del self._pieces[: bisect_right(self._pieces, reach, key=itemgetter(0)) - 1]

    def lose(self, start: int, stop: int) -> None:
        for gap in self._acked.gaps(start, stop):
            self._lost.add(*gap)

    @property
    def _stop(self) -> int:
        return self.written + self.ended if self.written <= self.limit else self.limit


class ReceiveBuffer:
    """What has arrived, until it is read."""

    def __init__(self, window: int) -> None:
        self.arrived = 0
        """All the data before this offset has come."""
        self.taken = 0
        self.limit = window
        self._length: int | None = None
        self._furthest = 0
        self._held = Ranges()
        self._early: dict[int, bytes] = {}
        self._ready = deque[bytes]()

    @property
    def ended(self) -> bool:
        """Whether all of it has come, though it may not have been read."""
        return self.arrived == self._length

    def put(self, chunk: Data) -> None:
        stop = chunk.offset + len(chunk.data)
        self._furthest = max(self._furthest, stop)
        if chunk.last and self._length is None:
            self._length = stop
        if stop > self.limit or len(self._early) > _MOST_PIECES:
            raise MalformedError("data beyond the window")
        if self._length is not None and (
            self._furthest > self._length or (chunk.last and stop != self._length)
        ):
            raise MalformedError("a stream with two ends")
        for start, end in self._held.gaps(chunk.offset, stop):
            self._early[start] = bytes(chunk.data[start - chunk.offset : end - chunk.offset])
        self._held.add(chunk.offset, stop)
        while piece := self._early.pop(self.arrived, None):
            self.arrived += len(piece)
            if self._ready and len(self._ready[-1]) + len(piece) <= _JOINED:
                piece = self._ready.pop() + piece
            self._ready.append(piece)

    def take(self, most: int) -> bytes:
        pieces = list[bytes]()
        while self._ready and most:
            if len(piece := self._ready.popleft()) > most:
                if pieces:
                    self._ready.appendleft(piece)
                    break
                self._ready.appendleft(piece[most:])
            pieces.append(piece[:most])
            most -= len(pieces[-1])
        data = b"".join(pieces)
        self.taken += len(data)
        return data


class Stream:
    """`stir` is called whenever the stream may have something new to send."""

    def __init__(
        self, number: int, window: int, peer_window: int, stir: Callable[["Stream"], None]
    ) -> None:
        self.number = number
        self.outbox, self.inbox = SendBuffer(peer_window), ReceiveBuffer(window)
        self.report = Report()
        """The damage met in what was received."""
        self.resent_bytes = self.wire_bytes = 0
        """Both count both directions."""
        self.known = False
        """Whether the peer knows of the stream."""
        self.broken: str | None = None
        """Why the stream was reset. What had arrived in order can still be read."""
        self.notice: Window | Reset | None = None
        """What the peer has yet to be told."""
        self._window, self._stir = window, stir

    @property
    def finished(self) -> bool:
        return self.outbox.done and self.inbox.ended

    @property
    def room(self) -> int:
        """How much more may be written, before the peer confirms some."""
        return self._window - (self.outbox.written - self.outbox.confirmed)

    def write(self, data: bytes) -> None:
        assert not self.outbox.ended
        self.outbox.write(data)
        self._stir(self)

    def end(self) -> None:
        self.outbox.ended = True
        self._stir(self)

    def read(self, most: int) -> bytes:
        data = self.inbox.take(most)
        wider = self.inbox.taken + self._window
        if wider - self.inbox.limit >= self._window // 8 and not self.inbox.ended:
            self.inbox.limit = wider
            self.tell_window()
        return data

    def reset(self, reason: str) -> None:
        """Abandon the stream, and say so to the peer."""
        if self.broken is None and not self.finished:
            self.broken, self.notice = reason, Reset(self.number, reason)
            self._stir(self)

    def tell_window(self) -> None:
        if self.broken is None:
            self.notice = Window(self.number, self.inbox.limit)
            self._stir(self)


SHORT = 200
"""Bytes. This little is taken to be typed, or an answer that someone waits for."""
MOST_STREAMS = 1 << 14
_NOTICE_SIZE = 140


Span = tuple[Stream, int, int]


@dataclass(slots=True)
class Sent:
    """A packet on its way, with what to send again if it is lost."""

    time: float
    size: int
    code: Code | None
    spans: list[Span]
    notices: list[tuple[Stream, Window | Reset]]
    gentle: bool = False
    """Sent slowly enough that no queue of ours can have dropped it."""
    idle: bool = False
    """The line was left idle before it, so it says little about the line's speed."""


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

    def resend(self, sent: Sent) -> None:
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
