"""The tunnel: joins plain TCP connections to protected ones."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import anyio
from anyio.abc import ByteStream

from hamstream.container.live import MAX_LENGTH
from hamstream.net.accepting import Warn, serve_connections
from hamstream.net.address import Address
from hamstream.net.connection import Connection, connect
from hamstream.net.protected import ProtectedStream
from hamstream.net.sockets import Endpoint
from hamstream.report import HamstreamError, Report

_LAST_WORDS = 1.0  # seconds to pass on what one side sent before it broke
_FAILURES = (OSError, HamstreamError, anyio.BrokenResourceError)


@dataclass(eq=False)
class Passage:
    """One connection through the tunnel. `report` is of the data that this end received."""

    number: int
    client: Address
    report: Report = field(default_factory=Report)
    sent_bytes: int = 0
    ended: str = "stopped"
    error: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return {
            "connection": self.number,
            "client": str(self.client),
            "ended": self.ended,
            "error": self.error,
            **self.report.as_dict(),
            "sent_bytes": self.sent_bytes,
        }


@dataclass
class Tunnel:
    """One end of a tunnel. If `entering`, its clients are plain and its target is protected."""

    target: Endpoint
    entering: bool
    protect: Callable[[ByteStream], ProtectedStream]
    on_end: Callable[[Passage], None]
    active: set[Passage] = field(default_factory=set)
    count: int = 0

    async def serve(self, listener: socket.socket, limit: int, warn: Warn) -> None:
        await serve_connections(listener, self._handle, limit, warn)

    async def _handle(self, client: Connection) -> None:
        self.count += 1
        passage = Passage(self.count, client.peer)
        self.active.add(passage)
        try:
            await self._carry(client, passage)
        finally:
            self.active.remove(passage)
            self.on_end(passage)

    async def _carry(self, client: Connection, passage: Passage) -> None:
        try:
            server = await connect(self.target)
        except OSError as error:
            passage.ended, passage.error = "unreachable", error.strerror
            return
        plain, wire = (client, server) if self.entering else (server, client)
        link = self.protect(wire)
        passage.report = link.report
        try:
            async with plain, link:
                await _splice(plain, link)
            passage.ended = "closed"
        except OSError as error:  # the protected side raises none
            passage.ended, passage.error = "reset", f"the application left: {error.strerror}"
        except _FAILURES as error:
            passage.ended, passage.error = "reset", str(error)
        finally:
            passage.sent_bytes = link.sent_bytes


async def _splice(plain: Connection, link: ProtectedStream) -> None:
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
        except _FAILURES as error:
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
        raise failures[0]


async def _next(source: ByteStream) -> bytes:
    try:
        return await source.receive(MAX_LENGTH)
    except anyio.EndOfStream:
        return b""
