"""One stream of a session: bytes in order both ways, each way with its own end and window."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from operator import itemgetter

from hamstream.link.ranges import Ranges
from hamstream.link.wire.packets import Data, MalformedError, Reset, Window
from hamstream.report import Report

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
