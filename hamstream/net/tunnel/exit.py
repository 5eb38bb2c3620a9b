"""The end of a tunnel that connects to the server, once for each stream that comes."""

import socket

import anyio

from hamstream.link import Settings
from hamstream.net.accepting import Warn, serve_connections
from hamstream.net.answering import Caller
from hamstream.net.connection import Connection
from hamstream.net.link.carriers import Carrier
from hamstream.net.link.channel import LinkStream
from hamstream.net.link.driver import Link
from hamstream.net.meeting import PeerStream, greetable_link, meet
from hamstream.net.sockets import address_of
from hamstream.net.target import Target, reach
from hamstream.net.tunnel.passage import TunnelConnections
from hamstream.net.tunnel.splice import FAILURES

_FEWEST_ENTRANCES = 256  # served at once over UDP, where a dead one lingers until its timeout


class TunnelExit:
    def __init__(
        self,
        server: Target,
        settings: Settings,
        passages: TunnelConnections,
        limit: int,
        warn: Warn,
    ) -> None:
        self._server, self._settings, self._passages = server, settings, passages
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
            with self._passages.begin(client) as passage:
                passage.fail(error)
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
        if len(self._passages.active) >= self._limit:
            refusal = f"refused, at the limit of {self._limit} connections"
            self._warn(f"{client}: {refusal}")
            _refuse(wire, refusal)
            return False
        with self._passages.begin(client) as passage:
            try:
                server = await reach(self._server)
            except OSError as error:
                passage.fail(error)
                _refuse(wire, f"the exit {error.strerror}")
            else:
                await passage.carry(server, wire)
        return passage.ended == "closed"


def _refuse(wire: PeerStream, reason: str) -> None:
    if isinstance(wire, LinkStream):  # an old peer learns of it as its connection is reset
        wire.reset(reason)
