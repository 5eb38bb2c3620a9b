"""Runs the two ends of a transfer that has a way back, and tells their jobs what came of it."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from hamstream.container import Options
from hamstream.container.options import stored_size
from hamstream.disk.delivery import Delivery
from hamstream.disk.source import Source
from hamstream.job import Job
from hamstream.link import Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT
from hamstream.net.carriers import Carrier, StreamCarrier, hang_up, listen_on
from hamstream.net.driver import LinkStream, describe_link
from hamstream.net.transfer.link import LinkReceiver, link_receiver, send_over_link
from hamstream.net.transfer.plain import TcpReceiver, await_sender, send_over_tcp
from hamstream.net.transfer.wire import Fate, Verdict
from hamstream.report import HamstreamError, Report
from hamstream.result import FileResult, frozen
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import Warn
from hamstream.system.loop import background


@dataclass(frozen=True, kw_only=True)
class SentFile(FileResult):
    """A file that a receiver has answered for, or has failed to."""

    resent_bytes: int
    wire_bytes: int

    def _more_keys(self) -> dict[str, Any]:
        return {"resent_bytes": self.resent_bytes, "wire_bytes": self.wire_bytes}


def send_and_hear(
    source: Source,
    to: Address | Device,
    options: Options,
    job: Job,
    *,
    udp: bool,
    rate: int | None,
    timeout: float | None,
    two_way: bool,
    baud: int | None,
) -> None:
    code = options.chosen_code
    settings = Settings(Role.SEND, udp, timeout or DEFAULT_TIMEOUT, code=code, rate=rate)
    resent = wire = 0

    def calling() -> None:
        job.detail = "calling, no answer yet"
        job.advance(0)

    def count_cells(size: int) -> None:
        nonlocal wire
        wire, job.detail = wire + size, ""
        job.advance(size)

    def watch_link(link: LinkStream) -> None:
        nonlocal resent, wire
        resent, wire = link.resent_bytes, link.session.wire_bytes
        job.detail = describe_link(link.code, resent)
        job.advance(link.confirmed_bytes - job.done)

    is_plain = isinstance(to, Address) and not two_way
    job.begin(
        "sending", stored_size(source.size, options) if is_plain else source.size, source.name
    )
    try:
        if isinstance(to, Address) and is_plain:
            verdict = send_over_tcp(source, to, options, settings, count_cells, calling)
        else:
            verdict = send_over_link(source, to, settings, baud, watch_link, calling)
    except (HamstreamError, OSError) as error:
        job.finish(
            SentFile(source.path, "error", error=error, resent_bytes=resent, wire_bytes=wire)
        )
        raise
    report = Report(verdict.size, verdict.corrected_bits)
    job.finish(
        SentFile(
            source.path,
            report.status,
            report.bytes,
            frozen(report),
            resent_bytes=resent,
            wire_bytes=wire,
        )
    )


def take_and_answer(
    place: Address | Device,
    delivery: Delivery,
    timeout: float | None,
    job: Job,
    *,
    udp: bool,
    baud: int | None,
) -> None:
    """The sender hears that the file is right only once it has been stored."""
    path, receiver = delivery.output.path, None
    with listen_on(place, udp=udp, baud=baud) as (bound, way), ExitStack() as held:
        job.begin("listening", subject=str(bound))
        try:
            receiver = held.enter_context(_receiver_on(way, timeout, job.notice, datagrams=udp))
            report = receiver.store(delivery, job)
        except (HamstreamError, OSError) as error:
            job.finish(FileResult(path, "error", error=error))
            if receiver:  # the cause alone: the sender has no business with the path
                cause = getattr(error, "strerror", None) or str(error)
                receiver.answer(Verdict(Fate.NOT_STORED, reason=cause))
            raise
        file = replace(delivery.result(path, report), trouble=receiver.trouble)
        try:
            job.finish(
                replace(file, resent_bytes=receiver.resent_bytes, wire_bytes=receiver.wire_bytes)
            )
        finally:  # a caller that fails now changes nothing about the file
            if report.status == "uncorrectable":
                receiver.answer(Verdict(Fate.LOST, report.bytes, reason=report.describe()))
            else:
                receiver.answer(Verdict(Fate.RIGHT, report.bytes, report.corrected_bits))


Receiver = TcpReceiver | LinkReceiver


@contextmanager
def _receiver_on(
    way: socket.socket | Carrier, timeout: float | None, warn: Warn, *, datagrams: bool
) -> Iterator[Receiver]:
    """Wait for a sender, for ever if `timeout` is None. A socket is TCP's, and then closes."""
    settings = Settings(Role.RECEIVE, datagrams, timeout or DEFAULT_TIMEOUT)
    with ExitStack() as connections, background() as portal:
        if not isinstance(way, socket.socket):
            with link_receiver(portal, way, settings, timeout) as receiver:
                yield receiver
            return
        caller = portal.call(await_sender, way, timeout, warn)
        if caller is None:
            raise OSError(errno.ETIMEDOUT, f"no sender came in {timeout:g} s")
        connections.callback(caller.link.reset)
        way.close()
        if not caller.two_way:
            yield TcpReceiver(portal, caller, settings.timeout)
            return
        carrier = StreamCarrier(caller.link, caller.opening)
        with link_receiver(portal, carrier, settings, settings.timeout) as receiver:
            yield receiver
        portal.call(hang_up, caller.link)
