"""Gives a station its carrier and its clock."""

import math
from collections import deque
from random import SystemRandom
from types import TracebackType
from typing import Self

import anyio
from anyio.lowlevel import checkpoint

from hamstream.link import Cause, Role, Session, Settings, Station, Stream
from hamstream.link.station import Place
from hamstream.net.link.carriers import TRANSPORT_ERRORS, Carrier, broken
from hamstream.net.link.channel import LinkStream, Notifier
from hamstream.report import FormatError, NewerFormatError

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
