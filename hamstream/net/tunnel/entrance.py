"""The end of a tunnel that takes plain connections. They share one link."""

import socket
from contextlib import AsyncExitStack

import anyio
from anyio.abc import TaskGroup, TaskStatus

from hamstream.link import Cause, Settings
from hamstream.net.accepting import Warn, serve_connections
from hamstream.net.connection import Connection
from hamstream.net.link.carriers import Carrier, hang_up
from hamstream.net.link.driver import Link
from hamstream.net.meeting import PeerStream, meet, silence
from hamstream.net.target import Target, reach
from hamstream.net.tunnel.passage import TunnelConnections
from hamstream.net.tunnel.splice import FAILURES
from hamstream.report import Report

_TCP_LINGER = 2.0  # seconds that a link with no streams is kept for the next
_LINGER = 60.0


class TunnelEntrance:
    """`way` is a target to reach by TCP when it is needed, or a carrier that is always there."""

    def __init__(
        self, way: Target | Carrier, settings: Settings, passages: TunnelConnections
    ) -> None:
        self._way, self._settings, self._passages = way, settings, passages
        self._link: Link | None = None
        self._shares = True  # whether the last peer could carry many streams
        self._dialling = anyio.Lock(fast_acquire=True)
        self._tasks: TaskGroup

    async def serve(self, listener: socket.socket, limit: int, warn: Warn) -> None:
        async with anyio.create_task_group() as self._tasks:
            if not isinstance(self._way, Target):
                await self._tasks.start(self._keep, self._way)
            await serve_connections(listener, self._handle, limit, warn)

    async def _handle(self, client: Connection) -> None:
        with self._passages.begin(client.peer) as passage:
            try:
                with anyio.move_on_after(self._settings.timeout):
                    passage.wire = await self._open()
                if passage.wire is None:
                    more = self._link.explain_silence() if self._link else ""
                    raise silence(self._settings.timeout, Report(), more)
            except FAILURES as error:
                passage.fail(error)
            else:
                await passage.carry(client, passage.wire)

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
