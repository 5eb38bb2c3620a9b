"""The tunnel: its two ends join plain TCP connections to the streams of a link."""

import socket
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import anyio
from anyio.abc import ByteStream, TaskGroup, TaskStatus

from hamstream.codec.code import Code
from hamstream.link import Cause, Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT
from hamstream.net.carriers import Carrier, hang_up, listen_on, way_to
from hamstream.net.driver import Link, LinkStream, describe_link
from hamstream.net.meeting import PeerStream, greetable_link, meet, silence
from hamstream.report import HamstreamError, Report
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import Server, Warn, address_of, listen_tcp
from hamstream.sockets.target import Target
from hamstream.sockets.tcp import Connection, reach, serve_connections
from hamstream.system.datagrams import Caller

FAILURES = (OSError, HamstreamError, anyio.BrokenResourceError)

_CHUNK = 512 << 10
_LAST_WORDS = 1.0  # seconds to pass on what one side sent before it broke


async def splice(plain: Connection, link: PeerStream) -> None:
    """Carry both directions to their ends, or raise the first failure."""
    failures: list[Exception] = []
    open_sources: set[ByteStream] = {plain, link}

    def give_up(error: Exception, grace: float) -> None:
        failures.append(error)
        scope = tasks.cancel_scope
        scope.deadline = min(scope.deadline, anyio.current_time() + grace)

    async def pump(source: ByteStream, sink: ByteStream) -> None:
        grace = 0.0
        try:
            while data := await _next(source):
                grace = _LAST_WORDS  # a sink that fails may yet have something to be read
                await sink.send(data)
                del data  # or an idle connection would keep its last frame
                grace = 0.0
            if failures and sink is plain:
                return  # no clean end to a connection that is known to be broken
            await sink.send_eof()
        except FAILURES as error:
            if isinstance(error, OSError) and sink is plain and isinstance(link, LinkStream):
                failures.append(error)  # its whole reply may be waiting, behind a slow line
                tasks.start_soon(link.discard)
            else:
                give_up(error, grace)
        finally:
            open_sources.remove(source)
            if not open_sources:
                tasks.cancel_scope.cancel()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(pump, plain, link)
        tasks.start_soon(pump, link, plain)
        error = await link.wait_broken()
        if plain in open_sources or link.report.status == "uncorrectable":
            give_up(error, _LAST_WORDS)
    if failures:
        if isinstance(link, LinkStream):
            await _flush(link)
        raise failures[0]


async def _flush(link: LinkStream) -> None:
    """Before a reset, let a reply that is whole arrive, and give any other a moment."""
    if link.stream.outbox.ended:
        with suppress(*FAILURES):
            await link.aclose()
    else:
        with anyio.move_on_after(_LAST_WORDS):
            await link.wait_confirmed()


async def _next(source: ByteStream) -> bytes:
    try:
        return await source.receive(_CHUNK)
    except anyio.EndOfStream:
        return b""


@dataclass(eq=False)
class TunnelConnection:
    number: int
    client: str
    wire: PeerStream | None = None
    ended: str = "stopped"
    error: str | None = None

    @property
    def report(self) -> Report:
        """The damage met in the data that this end received."""
        return self.wire.report if self.wire else Report(truncated=self.ended == "reset")

    @property
    def sent_bytes(self) -> int:
        return self.wire.sent_bytes if self.wire else 0

    @property
    def carried_bytes(self) -> int:
        """What has arrived, in both directions."""
        sent = self.wire.confirmed_bytes if isinstance(self.wire, LinkStream) else self.sent_bytes
        return sent + self.report.bytes

    @property
    def resent_bytes(self) -> int:
        return self.wire.resent_bytes if self.wire else 0

    def as_dict(self) -> dict[str, Any]:
        return {
            "connection": self.number,
            "client": self.client,
            "ended": self.ended,
            "error": self.error,
            **self.report.as_dict(),
            "sent_bytes": self.sent_bytes,
            "resent_bytes": self.resent_bytes,
            "wire_bytes": self.wire.wire_bytes if self.wire else 0,
        }

    async def carry(self, plain: Connection, wire: PeerStream) -> None:
        """Join the two until both directions end. Unless that goes well, both are reset."""
        self.wire = wire
        try:
            async with plain, wire:
                await splice(plain, wire)
            self.ended = "closed"
        except OSError as error:  # the protected side raises none
            self.ended, self.error = "reset", f"the application left: {error.strerror}"
        except FAILURES as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """An OSError means that no connection could be made."""
        if isinstance(error, OSError):
            self.ended, self.error = "unreachable", error.strerror
        else:
            self.ended, self.error = "reset", str(error)


class TunnelConnections:
    def __init__(self, on_end: Callable[[TunnelConnection], None]) -> None:
        self.active: set[TunnelConnection] = set()
        self.count = 0
        self._on_end = on_end
        self._carried = self._resent = 0  # by those that have ended

    @property
    def carried_bytes(self) -> int:
        return self._carried + sum(one.carried_bytes for one in self.active)

    def describe_busiest(self) -> str | None:
        """The code of the link that carries most, and how much has been sent again."""
        streams = [one.wire for one in self.active if isinstance(one.wire, LinkStream)]
        if not streams:
            return None
        busiest = max(streams, key=lambda stream: stream.wire_bytes)
        code = busiest.code if busiest.sent_bytes >= busiest.report.bytes else busiest.peer_code
        return describe_link(code, self._resent + sum(one.resent_bytes for one in streams))

    @contextmanager
    def begin(self, client: object) -> Iterator[TunnelConnection]:
        self.count += 1
        carried = TunnelConnection(self.count, str(client))
        self.active.add(carried)
        try:
            yield carried
        finally:
            self.active.remove(carried)
            self._carried += carried.carried_bytes
            self._resent += carried.resent_bytes
            self._on_end(carried)


_TCP_LINGER = 2.0  # seconds that a link with no streams is kept for the next
_LINGER = 60.0


class TunnelEntrance:
    """`way` is a target to reach by TCP when it is needed, or a carrier that is always there."""

    def __init__(
        self,
        way: Target | Carrier,
        settings: Settings,
        connections: TunnelConnections,
        tasks: TaskGroup,
    ) -> None:
        self._way, self._settings, self._connections = way, settings, connections
        self._link: Link | None = None
        self._shares = True  # whether the last peer could carry many streams
        self._dialling = anyio.Lock(fast_acquire=True)
        self._tasks = tasks

    async def serve(self, listener: socket.socket, limit: int, warn: Warn) -> None:
        if not isinstance(self._way, Target):
            await self._tasks.start(self._keep, self._way)
        await serve_connections(listener, self._handle, limit, warn)

    async def _handle(self, client: Connection) -> None:
        with self._connections.begin(client.peer) as carried:
            try:
                with anyio.move_on_after(self._settings.timeout):
                    carried.wire = await self._open()
                if carried.wire is None:
                    more = self._link.explain_silence() if self._link else ""
                    raise silence(self._settings.timeout, Report(), more)
            except FAILURES as error:
                carried.fail(error)
            else:
                await carried.carry(client, carried.wire)

    async def _open(self) -> PeerStream:
        """A stream that the peer knows of. No data is risked on a peer that has restarted."""
        while True:
            async with AsyncExitStack() as turn:
                if self._shares:
                    await turn.enter_async_context(self._dialling)
                link = self._link
                if isinstance(self._way, Target) and not (link and link.session):
                    met: Link | PeerStream = await self._tasks.start(self._dial, self._way)
                    if not isinstance(met, Link):
                        return met
                    link = met
                assert link
                channel = link.open(await link.call())
            try:
                if await channel.wait_known():
                    return channel
            except BaseException:
                channel.reset("the client gave up")
                raise
            ending = channel.session.ending
            if ending and ending.cause is Cause.MALFORMED:
                raise await channel.wait_broken()

    async def _keep(self, carrier: Carrier, *, task_status: TaskStatus[None]) -> None:
        async with Link(self._settings, carrier) as link:
            self._link = link
            if not self._settings.datagrams:  # an exit on the line then resets what it still holds
                link.announce()
            task_status.started()
            while not link.failure:
                await link.news.until(lambda: link.session or link.failure)
                await _wait_idle(link, _LINGER)
                if link.session:
                    link.close()
            raise link.failure

    async def _dial(self, target: Target, *, task_status: TaskStatus[Link | PeerStream]) -> None:
        connection = await reach(target)
        try:
            async with meet(connection, self._settings) as met:
                if isinstance(met, Link):
                    self._shares = not (met.session and met.session.single)
                    if self._shares:
                        self._link = met
                    task_status.started(met if self._shares else await met.accept() or met)
                    await _wait_idle(met, _TCP_LINGER if self._shares else 0)
                else:
                    self._shares = False
                    task_status.started(met)
                    if not await met.wait_left():
                        return
            await hang_up(connection)
        finally:
            connection.reset()


async def _wait_idle(link: Link, linger: float) -> None:
    """Wait until the link has had no stream for `linger` seconds, or has lost its session."""
    while link.session:
        await link.news.until(lambda: not link.busy)
        with anyio.move_on_after(linger) as quiet:
            await link.news.wait()
        if quiet.cancelled_caught and not link.busy:
            return


_FEWEST_ENTRANCES = 256  # served at once over UDP, where a dead one lingers until its timeout


class TunnelExit:
    def __init__(
        self,
        server: Target,
        settings: Settings,
        connections: TunnelConnections,
        limit: int,
        warn: Warn,
    ) -> None:
        self._server, self._settings, self._connections = server, settings, connections
        self._limit, self._warn = limit, warn

    async def serve_tcp(self, listener: socket.socket) -> None:
        await serve_connections(listener, self._handle, self._limit, self._warn)

    async def serve(self, carrier: Carrier, name: str) -> None:
        """Serve a serial line or a UDP socket, until that fails."""
        if self._settings.datagrams:
            link = Link(self._settings, carrier, max(self._limit, _FEWEST_ENTRANCES))
        else:
            link = greetable_link(self._settings, carrier)
            link.announce()  # an entrance then resets what it still holds
        async with link:
            await self._serve_link(link, name)
        assert link.failure
        raise link.failure

    async def _handle(self, connection: Connection) -> None:
        client = str(connection.peer)
        try:
            async with meet(connection, self._settings) as met:
                if isinstance(met, Link):
                    await self._serve_link(met, client)
                    clean = isinstance(met.failure, anyio.EndOfStream)
                else:
                    clean = await self._pass_on(met, client)
        except FAILURES as error:
            with self._connections.begin(client) as carried:
                carried.fail(error)
        else:
            if clean:
                await connection.aclose()

    async def _serve_link(self, link: Link, name: str) -> None:
        async with anyio.create_task_group() as tasks:
            while channel := await link.accept():
                place = channel.session.place
                client = str(address_of(place.place)) if isinstance(place, Caller) else name
                tasks.start_soon(self._pass_on, channel, client)

    async def _pass_on(self, wire: PeerStream, client: str) -> bool:
        """Whether the connection ended cleanly."""
        if len(self._connections.active) >= self._limit:
            refusal = f"refused, at the limit of {self._limit} connections"
            self._warn(f"{client}: {refusal}")
            _refuse(wire, refusal)
            return False
        with self._connections.begin(client) as carried:
            try:
                server = await reach(self._server)
            except OSError as error:
                carried.fail(error)
                _refuse(wire, f"the exit {error.strerror}")
            else:
                await carried.carry(server, wire)
        return carried.ended == "closed"


def _refuse(wire: PeerStream, reason: str) -> None:
    if isinstance(wire, LinkStream):  # an old peer learns of it as its connection is reset
        wire.reset(reason)


@dataclass(frozen=True)
class Tunnel:
    """One end of a tunnel. `enter` and `exit` each open its sockets, and give the server to run."""

    connections: TunnelConnections
    warn: Warn
    limit: int
    udp: bool
    baud: int | None
    rate: int | None
    code: Code | None
    timeout: float | None

    @contextmanager
    def enter(self, listen: Address, to: Address | Device) -> Iterator[Server]:
        settings = self._settings(Role.ENTER, to)
        with (
            way_to(to, udp=self.udp, baud=self.baud, warn=self.warn) as way,
            listen_tcp(listen, self.warn) as listener,
        ):

            async def serve() -> None:
                async with anyio.create_task_group() as tasks:
                    entrance = TunnelEntrance(way, settings, self.connections, tasks)
                    await entrance.serve(listener, self.limit, self.warn)

            yield Server(address_of(listener.getsockname()), serve)

    @contextmanager
    def exit(self, listen: Address | Device, to: Address) -> Iterator[Server]:
        settings = self._settings(Role.EXIT, listen)
        end = TunnelExit(Target(to, self.warn), settings, self.connections, self.limit, self.warn)
        with listen_on(listen, udp=self.udp, baud=self.baud, warn=self.warn) as (place, way):
            if isinstance(way, socket.socket):
                yield Server(place, partial(end.serve_tcp, way))
            else:
                yield Server(place, partial(end.serve, way, str(listen)))

    def _settings(self, role: Role, carrier: Address | Device) -> Settings:
        keepalive = self.udp or isinstance(carrier, Device)  # TCP reports its own death
        return Settings(
            role, self.udp, self.timeout or DEFAULT_TIMEOUT, keepalive, self.code, self.rate
        )
