"""Both ends of a transfer over a link, which asks again for what is lost."""

import errno
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.disk.delivery import Delivery
from hamstream.disk.source import Source, SteadyReading
from hamstream.job import Job
from hamstream.link import Settings
from hamstream.net.carriers import Carrier, StreamCarrier, UdpCaller, hang_up, way_to
from hamstream.net.driver import Link, LinkStream, describe_link
from hamstream.net.transfer.wire import (
    BEFORE_DATA,
    LONGEST_VERDICT,
    UNCONFIRMED,
    Packer,
    Unpacker,
    Verdict,
)
from hamstream.report import HamstreamError, Range, Report
from hamstream.sockets.address import Address, Device
from hamstream.sockets.target import Target
from hamstream.sockets.tcp import connect
from hamstream.system.loop import background, result_of
from hamstream.units import format_size

LinkWatch = Callable[[LinkStream], None]
"""Is shown the stream a few times a second."""

_LOOK_EVERY = 0.1
_FAILURES = (HamstreamError, anyio.BrokenResourceError)


def send_over_link(
    source: Source,
    to: Address | Device,
    settings: Settings,
    baud: int | None,
    watch: LinkWatch,
    calling: Callable[[], None] = lambda: None,
) -> Verdict:
    """Send `source`. Raises unless the receiver says that it has stored all of it right."""
    with (
        way_to(to, udp=settings.datagrams, baud=baud) as carrier,
        ExitStack() as connections,  # which are closed once no task uses them
        background() as portal,
    ):
        connection = None
        if isinstance(carrier, Target):
            connection = result_of(portal.start_task_soon(connect, carrier.endpoint), calling)
            connections.callback(connection.reset)
            carrier = StreamCarrier(connection)
        with portal.wrap_async_context_manager(Link(settings, carrier)) as link:
            channel = result_of(portal.start_task_soon(_open, link, carrier, str(to)), calling)
            size, verdict = _ParcelSender(portal, link, channel, watch).send(source, str(to))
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
    cause = f"no answer from {peer} in {timeout:g} s{more}"
    if more or not isinstance(carrier, UdpCaller):
        raise OSError(errno.ETIMEDOUT, cause)
    if carrier.trouble:
        raise OSError(errno.ETIMEDOUT, f"{cause}: {carrier.trouble.strerror}")
    raise _UnansweredUdpError(errno.ETIMEDOUT, cause)


class _UnansweredUdpError(TimeoutError):
    reason = "unanswered-udp"


class _ParcelSender:
    def __init__(
        self, portal: BlockingPortal, link: Link, channel: LinkStream, watch: LinkWatch
    ) -> None:
        self._portal, self._link, self._channel, self._watch = portal, link, channel, watch
        self._verdict = portal.start_task_soon(self._hear_verdict)

    def send(self, source: Source, peer: str) -> tuple[int | None, Verdict]:
        """The length that was sent, or None if the verdict came before the end, and the verdict."""
        reading = SteadyReading(source)
        packer, chunks, size = Packer(), reading.chunks(), None
        self._do(self._send, packer.opening(source.size))
        while size is None and not self._verdict.done():
            self._watch(self._channel)
            if source.speaks_within(_LOOK_EVERY):
                if not (chunk := next(chunks, b"")):
                    reading.confirm()
                self._do(self._send, packer.piece(chunk), not chunk)
                size = None if chunk else packer.size
        self._wait(self._verdict)
        if isinstance(said := self._verdict.result(), bytes):
            return size, Verdict.parse(said)
        if isinstance(self._link.failure, OSError) and self._link.failure.filename:
            raise self._link.failure
        raise OSError(
            errno.ECONNRESET, f"{peer}: {self._channel.stream.broken}; {self._fate(packer)}"
        )

    def _fate(self, packer: Packer) -> str:
        """What is known of the data, when the link has ended with no verdict."""
        if self._channel.stream.outbox.done:
            return UNCONFIRMED
        arrived = min(self._channel.confirmed_bytes - BEFORE_DATA, packer.size)
        known = f"only {format_size(arrived)}" if arrived > 0 else "none"
        return f"{known} of the data is known to have arrived, so send it again"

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


_CHUNK = 1 << 20
_GOODBYE = 1.0  # seconds to wait for the sender's, once it has the verdict


class LinkReceiver:
    def __init__(self, portal: BlockingPortal, link: Link, channel: LinkStream) -> None:
        self.channel, self.parcel = channel, Unpacker()
        self.trouble: str | None = None
        """Why the input stopped, if the sender did not end it."""
        self._portal, self._link = portal, link

    @property
    def resent_bytes(self) -> int:
        return self.channel.resent_bytes

    @property
    def wire_bytes(self) -> int:
        return self.channel.session.wire_bytes

    def store(self, delivery: Delivery, job: Job) -> Report:
        parcel = self.parcel
        job.begin("receiving", lambda: parcel.expected, delivery.output.name)
        while parcel.right is None and (chunk := self._portal.call(self._receive)):
            for data in parcel.feed(chunk):
                delivery.output.write(data)
                job.detail = describe_link(self.channel.peer_code, self.resent_bytes)
                job.advance(len(data))
        if isinstance(failure := self._link.failure, OSError) and failure.filename:
            self.trouble = f"{failure.filename}: {failure.strerror}"
        report = replace(self.channel.report, bytes=parcel.size, truncated=parcel.right is None)
        if parcel.right is False:
            report.uncorrectable = [Range(0, parcel.size)]
            self.trouble, delivery.salvage = "the hash of the whole is wrong", False
        delivery.salvage &= parcel.size > 0
        delivery.finish(report)
        return report

    def answer(self, verdict: Verdict) -> None:
        """Wait until the sender has `verdict`, or is gone."""
        self._portal.call(self._answer, bytes(verdict))

    async def _receive(self) -> bytes:
        try:
            return await self.channel.receive(_CHUNK)
        except _FAILURES:
            self.trouble = self.channel.stream.broken
        except anyio.EndOfStream:
            pass
        return b""

    async def _answer(self, verdict: bytes) -> None:
        with suppress(*_FAILURES):
            await self.channel.send(verdict)
            await self.channel.aclose()
            with anyio.move_on_after(_GOODBYE):
                await self._link.news.until(lambda: self.channel.session.ending)


@contextmanager
def link_receiver(
    portal: BlockingPortal, carrier: Carrier, settings: Settings, patience: float | None
) -> Iterator[LinkReceiver]:
    """Wait for a sender, for ever if `patience` is None."""
    with portal.wrap_async_context_manager(Link(settings, carrier)) as link:
        yield LinkReceiver(portal, link, portal.call(_await_sender, link, patience))


async def _await_sender(link: Link, patience: float | None) -> LinkStream:
    if not link.station.settings.datagrams:  # a sender that came first need not call again
        link.announce()
    with anyio.move_on_after(patience):
        if channel := await link.accept():
            link.station.limit = 0  # no other sender may think that it is being heard
            return channel
        if isinstance(link.failure, OSError):
            raise link.failure
        raise OSError(errno.ECONNRESET, "the sender hung up before it began")
    raise OSError(errno.ETIMEDOUT, f"no sender came in {patience:g} s{link.explain_silence()}")
