"""The relay for byte streams: TCP connections, and a serial cable between two new ptys."""

import errno
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import anyio

from hamstream.net.relay.line import BadLine, DelayLine, RelayClient, RelayClients
from hamstream.noise import Channel
from hamstream.result import blamed_on
from hamstream.sockets.endpoint import Warn
from hamstream.sockets.pacing import Pacer
from hamstream.sockets.target import Target
from hamstream.sockets.tcp import Connection, reach, serve_connections
from hamstream.system.terminal import new_pty

_CHUNK = 256 << 10
_LAST_WORDS = 1.0  # seconds to pass on what a peer sent before its reset


async def relay_tcp(
    listener: socket.socket, target: Target, clients_seen: RelayClients, limit: int, warn: Warn
) -> None:
    """Join each connection to a new one to `target`, until cancelled."""

    async def handle(client: Connection) -> None:
        with clients_seen.account(client.peer) as account:
            try:
                server = await reach(target)
            except OSError as error:
                account.ended = "unreachable"
                warn(f"{client.peer}: {error.strerror}")
                return
            try:
                await _Splice(clients_seen.link).run(client, server, account)
            finally:
                server.reset()

    await serve_connections(listener, handle, limit, warn)


class _Splice:
    """Two connections joined, until both directions have ended or either connection breaks."""

    def __init__(self, link: BadLine) -> None:
        self._link = link
        self._tasks = anyio.create_task_group()
        self._broken = False

    async def run(self, client: Connection, server: Connection, account: RelayClient) -> None:
        async with self._tasks:
            self._tasks.start_soon(self._carry, client, account.to_server, server)
            self._tasks.start_soon(self._carry, server, account.to_client, client)
        account.ended = "reset" if self._broken else "closed"
        if not self._broken:
            await client.aclose()
            await server.aclose()

    async def _carry(self, source: Connection, channel: Channel, sink: Connection) -> None:
        try:
            if self._link.delay:
                clean = await self._pump_delayed(source, channel, sink)
            else:
                clean = await self._pump(source, channel, sink.send)
            if clean:
                await sink.send_eof()
            else:
                self._tasks.cancel_scope.cancel()
        except* OSError:
            self._break()  # the other direction may yet read the sink's last words

    async def _pump(
        self, source: Connection, channel: Channel, deliver: Callable[[bytes], Awaitable[None]]
    ) -> bool:
        """Deliver all that `source` sends, and return whether it ended cleanly."""
        pacer = Pacer(self._link.rate)
        portion = pacer.portion(_CHUNK)
        while True:
            try:
                chunk = await source.receive(portion)
            except anyio.EndOfStream:
                return True
            except OSError:
                self._break()
                return False
            if chunk := channel.apply(chunk):
                await pacer.pace(len(chunk))
                await deliver(chunk)

    async def _pump_delayed(self, source: Connection, channel: Channel, sink: Connection) -> bool:
        line = DelayLine(self._link.delay)

        async def drain() -> None:
            while chunk := await line.get():
                await sink.send(chunk)

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(drain)
            clean = await self._pump(source, channel, line.put)
            await line.put(b"")  # the end is as late as the data
        return clean

    def _break(self) -> None:
        if not self._broken:
            self._broken = True
            self._tasks.cancel_scope.deadline = (
                anyio.current_time() + self._link.delay + _LAST_WORDS
            )


_CABLE_CHUNK = 64 << 10
_PATIENCE = 1.0  # seconds that a line with a rate waits for a reader, before it runs over it


@dataclass
class Pty:
    """Our side of a pty, whose other side programs open as `path`."""

    path: str
    fd: int


@contextmanager
def pty_at(path: str) -> Iterator[Pty]:
    """A new raw pty, with a symbolic link to it at `path` for as long as the block lasts."""
    with ExitStack() as held:
        ours, device = held.enter_context(new_pty())
        try:
            os.symlink(device, path)
        except FileExistsError:
            raise OSError(errno.EEXIST, "exists already; name a new path", path) from None
        except OSError as error:
            raise blamed_on(path, error) from None
        held.callback(_remove_link, path, device)
        yield Pty(path, ours)


def _remove_link(path: str, device: str) -> None:
    with suppress(OSError):
        if os.readlink(path) == device:  # or the user has put something else there
            os.unlink(path)


async def relay_cable(near: Pty, far: Pty, clients_seen: RelayClients) -> None:
    """Carry bytes both ways until cancelled."""
    with clients_seen.account(near.path) as account:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(
                _CableDirection(clients_seen.link, account, near, far).run, account.to_server
            )
            tasks.start_soon(
                _CableDirection(clients_seen.link, account, far, near).run, account.to_client
            )


class _CableDirection:
    """One direction. It reads no faster than the rate, so a writer meets only the pty's buffer."""

    def __init__(self, link: BadLine, account: RelayClient, source: Pty, sink: Pty) -> None:
        self._link, self._account, self._source, self._sink = link, account, source.fd, sink.fd
        self._overrunning = False

    async def run(self, channel: Channel) -> None:
        if not self._link.delay:
            await self._pump(channel, self._deliver)
        line = DelayLine(self._link.delay)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._pump, channel, line.put)
            while True:
                await self._deliver(await line.get())

    async def _pump(self, channel: Channel, deliver: Callable[[bytes], Awaitable[None]]) -> None:
        pacer = Pacer(self._link.rate)
        portion = pacer.portion(_CABLE_CHUNK)
        while True:
            await anyio.wait_readable(self._source)
            try:
                chunk = os.read(self._source, portion)
            except BlockingIOError:  # the writer flushed it meanwhile
                continue
            await pacer.pace(len(chunk))
            if chunk := channel.apply(chunk):
                await deliver(chunk)

    async def _deliver(self, chunk: bytes) -> None:
        while chunk:
            try:
                chunk = chunk[os.write(self._sink, chunk) :]
                self._overrunning = False
            except BlockingIOError:
                if self._overrunning:
                    self._account.overrun_bytes += len(chunk)
                    return
                with anyio.move_on_after(_PATIENCE if self._link.rate else None) as wait:
                    await anyio.wait_writable(self._sink)
                self._overrunning = wait.cancelled_caught
