"""The receiving end of a transfer over a link."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.files.decoding import Delivery
from hamstream.link import Settings
from hamstream.net.link.carriers import Carrier
from hamstream.net.link.channel import LinkStream
from hamstream.net.link.driver import Link
from hamstream.net.transfer.parcel import Unpacker
from hamstream.net.transfer.verdict import Verdict
from hamstream.report import HamstreamError, Range, Report

_CHUNK = 1 << 20
_FAILURES = (HamstreamError, anyio.BrokenResourceError)
_GOODBYE = 1.0  # seconds to wait for the sender's, once it has the verdict


class LinkReceiver:
    def __init__(self, portal: BlockingPortal, link: Link, channel: LinkStream) -> None:
        self.channel, self.parcel = channel, Unpacker()
        self.trouble: str | None = None
        """Why the input stopped, if the sender did not end it."""
        self._portal, self._link = portal, link

    def store(self, delivery: Delivery, advance: Callable[[int], None]) -> Report:
        parcel = self.parcel
        while parcel.right is None and (chunk := self._portal.call(self._receive)):
            for data in parcel.feed(chunk):
                delivery.output.write(data)
                advance(len(data))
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
