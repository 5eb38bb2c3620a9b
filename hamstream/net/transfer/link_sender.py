"""The sending end of a transfer over a link."""

import errno
import select
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from typing import Any

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.files.disk.source import Source
from hamstream.files.disk.steady import SteadyReading
from hamstream.link import Settings
from hamstream.net.address import Address, Device
from hamstream.net.connection import connect
from hamstream.net.link.carriers import Carrier, StreamCarrier, UdpCaller, hang_up, way_to
from hamstream.net.link.channel import LinkStream
from hamstream.net.link.driver import Link
from hamstream.net.target import Target
from hamstream.net.transfer.background import background
from hamstream.net.transfer.parcel import Packer
from hamstream.net.transfer.verdict import LONGEST_VERDICT, Verdict
from hamstream.report import HamstreamError

Watch = Callable[[LinkStream], None]
"""Shown the stream a few times a second."""

_LOOK_EVERY = 0.1
_FAILURES = (HamstreamError, anyio.BrokenResourceError)


def send_over_link(
    source: Source, to: Address | Device, settings: Settings, baud: int | None, watch: Watch
) -> Verdict:
    """Send `source`. Raises unless the receiver says that it has stored all of it right."""
    with (
        way_to(to, udp=settings.datagrams, baud=baud) as carrier,
        ExitStack() as connections,  # which are closed once no task uses them
        background() as portal,
    ):
        connection = None
        if isinstance(carrier, Target):
            connection = portal.call(connect, carrier.endpoint)
            connections.callback(connection.reset)
            carrier = StreamCarrier(connection)
        with portal.wrap_async_context_manager(Link(settings, carrier)) as link:
            channel = portal.call(_open, link, carrier, str(to))
            size, verdict = _ParcelSender(portal, link, channel, watch).pour(source, str(to))
        watch(channel)
        if connection:
            portal.call(hang_up, connection)
    verdict.require_right(size, str(to))
    return verdict


async def _open(link: Link, carrier: Carrier, peer: str) -> LinkStream:
    timeout = link.station.settings.timeout
    try:
        with anyio.move_on_after(timeout):
            while True:  # a receiver that is busy, or has just ended, may be followed by another
                channel = link.open(await link.call())
                if await channel.wait_known():
                    return channel
                await anyio.sleep(2 * _LOOK_EVERY)
    except anyio.BrokenResourceError:
        raise OSError(errno.ECONNRESET, f"{peer} hung up; is it a `hamstream receive`?") from None
    more = link.explain_silence()
    if isinstance(carrier, UdpCaller) and not more:
        hint = "is `receive --udp --two-way` listening there?"
        more = f": {carrier.trouble.strerror}" if carrier.trouble else f"; {hint}"
    raise OSError(errno.ETIMEDOUT, f"no answer from {peer} in {timeout:g} s{more}")


class _ParcelSender:
    def __init__(
        self, portal: BlockingPortal, link: Link, channel: LinkStream, watch: Watch
    ) -> None:
        self._portal, self._link, self._channel, self._watch = portal, link, channel, watch
        self._verdict = portal.start_task_soon(self._hear_verdict)

    def pour(self, source: Source, peer: str) -> tuple[int | None, Verdict]:
        """The length that was sent, or None if the verdict came before the end, and the verdict."""
        reading = SteadyReading(source)
        packer, chunks, size = Packer(), reading.chunks(), None
        self._do(self._send, packer.opening(source.size))
        while size is None and not self._verdict.done():
            self._watch(self._channel)
            if select.select([source.fd], [], [], _LOOK_EVERY)[0]:
                if not (chunk := next(chunks, b"")):
                    reading.confirm()
                self._do(self._send, packer.piece(chunk), not chunk)
                size = None if chunk else packer.size
        self._wait(self._verdict)
        if isinstance(said := self._verdict.result(), bytes):
            return size, Verdict.parse(said)
        if isinstance(self._link.failure, OSError) and self._link.failure.filename:
            raise self._link.failure
        raise OSError(errno.ECONNRESET, f"no verdict from {peer}: {self._channel.stream.broken}")

    def _do(self, action: Callable[..., Coroutine[Any, Any, None]], *arguments: object) -> None:
        self._wait(self._portal.start_task_soon(action, *arguments))

    def _wait(self, future: Future[Any]) -> None:
        while not (wait([future], _LOOK_EVERY).done or self._verdict.done()):
            self._watch(self._channel)

    async def _send(self, piece: bytes, last: bool = False) -> None:
        with suppress(*_FAILURES):  # the wait for the verdict ends too, and says why
            await self._channel.send(piece)
            if last:
                await self._channel.send_eof()

    async def _hear_verdict(self) -> bytes | None:
        said = b""
        with suppress(*_FAILURES):
            async for piece in self._channel:
                said = (said + piece)[:LONGEST_VERDICT]
            return said
        return None
