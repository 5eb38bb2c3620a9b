"""The TCP relay."""

import socket
from collections.abc import Awaitable, Callable

import anyio

from hamstream.net.accepting import Warn, serve_connections
from hamstream.net.connection import Connection, connect
from hamstream.net.pacing import Pacer
from hamstream.net.relay.delay_line import DelayLine
from hamstream.net.relay.link import BadLine, RelayClient, RelayClients
from hamstream.net.sockets import Endpoint
from hamstream.noise import Channel

_CHUNK = 256 << 10
_LAST_WORDS = 1.0  # seconds to pass on what a peer sent before its reset


async def relay_tcp(
    listener: socket.socket, target: Endpoint, clients_seen: RelayClients, limit: int, warn: Warn
) -> None:
    """Join each connection to a new one to `target`, until cancelled."""

    async def handle(client: Connection) -> None:
        with clients_seen.account(client.peer) as account:
            try:
                server = await connect(target)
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
