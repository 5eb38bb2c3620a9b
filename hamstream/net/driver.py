"""Gives the link its carrier and its clock, and makes each of its streams an anyio byte stream."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from random import SystemRandom
from types import TracebackType
from typing import Self

import anyio
from anyio.abc import ByteStream
from anyio.lowlevel import checkpoint

from hamstream.codec.code import Code
from hamstream.link import Cause, Role, Session, Settings, Station, Stream
from hamstream.link.station import Place
from hamstream.net.carriers import TRANSPORT_ERRORS, Carrier, broken
from hamstream.report import (
    FormatError,
    HamstreamError,
    NewerFormatError,
    Report,
    UncorrectableError,
)
from hamstream.units import format_size

_PIECE = 1 << 20
_LEAST_BACKLOG = 16 << 10
_BACKLOG_TIME = 0.05


class Notifier:
    """Something that tasks wait on, and that can happen again and again."""

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def tell(self) -> None:
        if self._event:
            self._event.set()
            self._event = None

    async def wait(self) -> None:
        self._event = self._event or anyio.Event()
        await self._event.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self.wait()


class LinkStream(ByteStream):
    """Leaving `async with` by an exception resets the stream. It fails as ProtectedStream does."""

    def __init__(self, session: Session, stream: Stream, stir: Callable[[], None]) -> None:
        self.session, self.stream = session, stream
        self._stir = stir
        self._readable, self._writable, self._fate = Notifier(), Notifier(), Notifier()
        self._turn = anyio.Lock(fast_acquire=True)

    @property
    def report(self) -> Report:
        return self.stream.report

    @property
    def sent_bytes(self) -> int:
        return self.stream.outbox.written

    @property
    def resent_bytes(self) -> int:
        return self.stream.resent_bytes

    @property
    def wire_bytes(self) -> int:
        return self.stream.wire_bytes

    @property
    def confirmed_bytes(self) -> int:
        return self.stream.outbox.confirmed

    @property
    def code(self) -> Code | None:
        """The code that this end sends with at present."""
        return self.session.sender.shape.code

    @property
    def peer_code(self) -> Code | None:
        return self.session.peer_code

    def wake(self) -> None:
        """The stream has changed."""
        stream = self.stream
        if self._can_read():
            self._readable.tell()
        if self._can_write():
            self._writable.tell()
        if stream.broken is not None or stream.outbox.done or not stream.outbox.written:
            self._fate.tell()

    async def receive(self, max_bytes: int = 65536) -> bytes:
        stream = self.stream
        await (checkpoint() if self._can_read() else self._readable.until(self._can_read))
        if data := stream.read(max_bytes):
            if stream.notice:
                self._stir()
            return data
        raise anyio.EndOfStream if stream.inbox.ended else self._failure()

    async def send(self, item: bytes) -> None:
        async with self._turn:
            for at in range(0, len(item), _PIECE):
                await self._writable.until(self._can_write)
                if self.stream.broken is not None:
                    raise self._failure()
                if self.stream.outbox.ended:
                    raise anyio.ClosedResourceError("the sending half has ended")
                self.stream.write(bytes(item[at : at + _PIECE]))
                self._stir()
        await checkpoint()

    async def send_eof(self) -> None:
        async with self._turn:
            if not self.stream.outbox.ended:
                if self.stream.broken is not None:
                    raise self._failure()
                self.stream.end()
                self._stir()

    async def aclose(self) -> None:
        """End the stream, and wait until the peer has it all. Unread data is dropped."""
        stream, outbox = self.stream, self.stream.outbox
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.discard)
            with suppress(HamstreamError, anyio.BrokenResourceError):
                await self.send_eof()
            await self._fate.until(lambda: outbox.done or stream.broken is not None)
            tasks.cancel_scope.cancel()
        # A peer that had all the data, and ended its own, merely left first.
        if not (outbox.done or (stream.inbox.ended and outbox.confirmed == outbox.written)):
            raise self._failure()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            await self.aclose()
        else:
            self.reset("the other side was reset")

    def reset(self, reason: str) -> None:
        self.stream.reset(reason)
        self._stir()
        self.wake()

    async def wait_known(self) -> bool:
        """Wait until the peer knows of the stream. False means that its session ended first."""
        await self._fate.until(lambda: self.stream.known or self.stream.broken is not None)
        return self.stream.known

    async def wait_confirmed(self) -> None:
        """Wait until the peer has all that was sent, or never will."""
        outbox = self.stream.outbox
        await self._writable.until(
            lambda: outbox.confirmed == outbox.written or self.stream.broken is not None
        )

    async def wait_broken(self) -> Exception:
        """Wait until nothing more can be sent, and give the reason."""
        await self._fate.until(lambda: self.stream.broken is not None)
        return self._failure()

    async def discard(self) -> None:
        """Drop all that comes, so that the peer is never left waiting for room."""
        while True:
            await self._readable.until(self._can_read)
            if not self.stream.read(_PIECE):
                return
            self._stir()

    def _can_read(self) -> bool:
        inbox = self.stream.inbox
        return inbox.arrived > inbox.taken or inbox.ended or self.stream.broken is not None

    def _can_write(self) -> bool:
        """What waits here also delays whatever is written next, so it is kept short in time.

        Once the peer's reader is what holds it up, the whole window may fill.
        """
        stream = self.stream
        backlog = max(_LEAST_BACKLOG, self.session.sender.pace.rate * _BACKLOG_TIME)
        is_short = stream.outbox.unsent < backlog or stream.outbox.written > stream.outbox.limit
        return (stream.room > 0 and is_short) or stream.broken is not None

    def _failure(self) -> Exception:
        ending, reason, ended = self.session.ending, self.stream.broken, self.stream.inbox.ended
        cause = ending.cause if ending and ending.reason == reason else None
        self.report.truncated |= not ended
        if cause is Cause.MALFORMED:
            return FormatError(reason)
        if cause is Cause.CARRIER or (ended and cause is not Cause.SILENCE):
            return anyio.BrokenResourceError(reason)
        if cause is not Cause.SILENCE:
            reason = f"the stream ended early, at byte {self.report.bytes:,}: {reason}"
        return UncorrectableError(str(reason), self.report)


_BATCH = 64 << 10
_WATCH = 0.5  # seconds between looks at the clock, while the carrier takes nothing
_LAST_WORDS = 1.0
_PEERS: dict[int, str] = {
    Role.STREAM: "a ProtectedStream",
    Role.ENTER: "`hamstream tunnel enter`, which needs `tunnel exit`",
    Role.EXIT: "`hamstream tunnel exit`, which needs `tunnel enter`",
    Role.SEND: "`hamstream send`, which needs `receive`",
    Role.RECEIVE: "`hamstream receive`, which needs `send`",
}


class Link:
    """Runs in the background inside `async with`. Leaving that says goodbye to every peer."""

    def __init__(self, settings: Settings, carrier: Carrier, limit: int = 1) -> None:
        self.station = Station(settings, SystemRandom(), limit)
        self.failure: Exception | None = None
        """Why the carrier stopped: EndOfStream, or the error that it raised."""
        self.news = Notifier()
        """Told when a session or an incoming stream begins, and when anything ends."""
        self._carrier = carrier
        self._sessions: list[Session] = []
        self._channels: dict[Stream, LinkStream] = {}
        self._incoming = deque[LinkStream]()
        self._work, self._sent = Notifier(), Notifier()
        self._sending = False
        self._wake_at = -math.inf

    @property
    def session(self) -> Session | None:
        """The newest session that has not ended."""
        return self._sessions[-1] if self._sessions else None

    @property
    def busy(self) -> bool:
        return any(session.streams.open for session in self._sessions)

    async def __aenter__(self) -> Self:
        self._writing = anyio.CancelScope(shield=True)  # so that a goodbye outlives a signal
        self._tasks = await anyio.create_task_group().__aenter__()
        for job in (self._read, self._write, self._watch):
            self._tasks.start_soon(job)
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            self.close("the other end was stopped" if error else "")
            with anyio.move_on_after(_LAST_WORDS, shield=True):
                await self._sent.until(
                    lambda: self.failure or not (self.station.sessions or self._sending)
                )
        finally:
            self._writing.cancel()
            self._tasks.cancel_scope.cancel()
            await self._tasks.__aexit__(None, None, None)

    def close(self, reason: str = "") -> None:
        """End every session."""
        self.station.stop_calling()
        for session in self.station.sessions.values():
            session.close(reason)
        self._settle()

    def announce(self) -> None:
        self.station.announce()
        self.stir()

    async def call(self, echo_time: float = math.inf) -> Session:
        """A session, once the peer answers.

        Raises FormatError, BrokenResourceError, or the OSError of a device that has gone.
        """
        station = self.station
        try:
            if not self.session:
                station.call()
                self.stir()
            with anyio.CancelScope() as patience:
                while not (session := self.session):
                    self._check_peer()
                    if station.echoed:
                        patience.deadline = min(patience.deadline, anyio.current_time() + echo_time)
                    await self.news.wait()
                return session
            raise FormatError("the peer does not speak live hamstream: it only echoes")
        finally:
            station.stop_calling()

    def explain_silence(self) -> str:
        """What is known of a peer that never answered, to follow a message that says so."""
        if self.station.heard_newer:
            return "; it speaks a newer link, so try a newer hamstream"
        return "; the line only echoes" if self.station.echoed else ""

    def open(self, session: Session) -> LinkStream:
        channel = self._channel(session, session.streams.start())
        self.stir()
        return channel

    async def accept(self) -> LinkStream | None:
        """The next stream that a peer opens, or None once the carrier has stopped."""
        await self.news.until(lambda: self._incoming or self.failure)
        return self._incoming.popleft() if self._incoming else None

    def stir(self) -> None:
        """There may be something new to send."""
        self._wake_at = -math.inf
        self._work.tell()

    def _check_peer(self) -> None:
        if (role := self.station.misfit) is not None:
            if role not in _PEERS:
                raise NewerFormatError("the peer is of a kind unknown here; try a newer hamstream")
            raise FormatError(f"the peer is {_PEERS[role]}")
        if isinstance(self.failure, OSError) and self.failure.filename:
            raise self.failure
        if self.failure:
            raise broken(self.failure)

    async def _read(self) -> None:
        station = self.station
        try:
            while True:
                arrivals = await self._carrier.receive()
                now = anyio.current_time()
                for wire, place in arrivals:
                    station.receive(wire, now, place)
                self._settle()
                if not station.sessions:  # whoever is calling may have learned why nobody answers
                    self.news.tell()
        except (anyio.EndOfStream, *TRANSPORT_ERRORS) as error:
            self._fail(error)

    async def _write(self) -> None:
        with self._writing:
            while not self.failure:
                now = anyio.current_time()
                self._wake_at = math.inf
                self.station.tick(now)
                frames = self._take_frames(now)
                self._settle(stir=False)
                if frames:
                    await self._send(frames)
                    continue
                self._sent.tell()
                self._wake_at = min(self._wake_at, self.station.deadline, self.station.due)
                with anyio.CancelScope(deadline=max(self._wake_at, now)):
                    await self._work.wait()

    def _take_frames(self, now: float) -> list[tuple[bytearray, Place]]:
        frames, size = [], 0
        for frame in self.station.frames(now):
            frames.append(frame)
            if (size := size + len(frame[0])) >= _BATCH:
                break
        return frames

    async def _send(self, frames: list[tuple[bytearray, Place]]) -> None:
        self._sending = True
        try:
            await self._carrier.send(frames)
            await checkpoint()
        except TRANSPORT_ERRORS as error:
            with anyio.move_on_after(_LAST_WORDS):  # what the peer said before it left comes first
                await self.news.until(lambda: self.failure)
            self._fail(error)
        finally:
            self._sending = False

    async def _watch(self) -> None:
        while True:
            await anyio.sleep(_WATCH)
            if self._sending:
                self.station.tick(anyio.current_time())
                self._settle()

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        for session in self.station.sessions.values():
            if isinstance(error, anyio.EndOfStream):
                session.end(Cause.LEFT, "the peer has closed the connection")
            else:
                session.end(Cause.CARRIER, str(broken(error)))
        self._settle()
        self.news.tell()
        self._sent.tell()

    def _settle(self, *, stir: bool = True) -> None:
        """Pass on what has happened in the station."""
        station = self.station
        while station.arrived:
            self._sessions.append(station.arrived.popleft())
            self.news.tell()
        for session in self._sessions[:]:
            streams = session.streams
            while streams.arrived:
                self._incoming.append(self._channel(session, streams.arrived.popleft()))
                self.news.tell()
            for stream in streams.changed:
                if channel := self._channels.get(stream):
                    channel.wake()
                    if stream.number not in streams.open:
                        del self._channels[stream]
                        self.news.tell()
            streams.changed.clear()
            if session.ending:
                self._sessions.remove(session)
                self.news.tell()
        if stir and min(station.due, station.deadline) < self._wake_at:
            self.stir()

    def _channel(self, session: Session, stream: Stream) -> LinkStream:
        self._channels[stream] = LinkStream(session, stream, self.stir)
        session.streams.changed.add(stream)
        return self._channels[stream]


def describe_link(code: Code | None, resent: int) -> str:
    name = f"code ({code.rows},{code.data_rows})" if code else "no parity"
    return f"{name}, {format_size(resent)} resent"
