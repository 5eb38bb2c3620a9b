"""Receives files, on whichever carrier."""

import errno
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from hamstream.disk.delivery import DeliveredFile, Delivery
from hamstream.disk.output import Output
from hamstream.job import Common, Job, OnProgress, PathName, optional_path, stoppable
from hamstream.link import Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT
from hamstream.net.carriers import Carrier, StreamCarrier, hang_up, listen_on
from hamstream.net.transfer.link import LinkReceiver, link_receiver
from hamstream.net.transfer.plain import TcpReceiver, await_sender
from hamstream.net.transfer.wire import Fate, Verdict
from hamstream.oneway.inbox import Inbox, Receipt, prepare_inbox
from hamstream.oneway.reassembly.events import (
    Event,
    Ignored,
    LogEnd,
    LogGap,
    LogSplice,
    LogStart,
    Vanished,
)
from hamstream.oneway.receiver import (
    LogFile,
    SocketReader,
    reading_in_background,
    receive_into,
    receive_log,
    receive_one,
)
from hamstream.report import HamstreamError, Report, UncorrectableError
from hamstream.result import FileResult, Result, frozen
from hamstream.sockets.address import (
    Address,
    Device,
    Where,
    check_carrier,
    parse_address,
    place_from,
)
from hamstream.sockets.endpoint import address_of, listen_udp
from hamstream.sockets.tcp import Warn
from hamstream.system.loop import background
from hamstream.units import format_size


@dataclass(frozen=True, kw_only=True)
class ReceivedFile(DeliveredFile):
    """The one file that was waited for."""

    trouble: str | None
    """What went wrong on the way, if that is known."""
    resent_bytes: int | None = None
    wire_bytes: int | None = None

    def _more_keys(self) -> dict[str, Any]:
        if self.wire_bytes is None:
            return {}
        return {"resent_bytes": self.resent_bytes, "wire_bytes": self.wire_bytes}


@dataclass(frozen=True, kw_only=True)
class ServedFile(FileResult):
    """One of the files that come into a folder, or one sender's log."""

    sender: str
    name: str | None = None
    """The name that the sender gave it. A log has none."""
    vanished: Vanished | None = None

    def _more_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {} if self.name is None else {"name": self.name}
        keys["sender"] = self.sender
        return keys | ({"vanished": self.vanished.files} if self.vanished else {})


@stoppable
def receive(
    listen: Where,
    output: PathName | None = None,
    *,
    into: PathName | None = None,
    live: bool = False,
    udp: bool = False,
    two_way: bool = False,
    baud: int | None = None,
    timeout: float | None = None,
    force: bool = False,
    salvage: bool = False,
    until: Callable[[], object] | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> Result:
    """Wait for a `send` at "host:port", at a port on loopback, or on a serial device.

    One file is stored at `output`, if all of it is right or `salvage` is given. Its status says
    which. With port 0 any free port is taken, and `progress` learns of it at the stage "listening".

    With `udp` alone the data comes one way. Then `into` keeps taking files into a folder, and
    `live` keeps adding logs to `output`. Both go on until `until()` is true.
    """
    job, place = Job(progress, **common), place_from(listen, parse_address)
    path, folder = optional_path(output), optional_path(into)
    check_carrier(place, udp=udp, baud=baud)
    is_one_way = udp and not two_way
    if (folder or live) and not is_one_way:
        raise ValueError("into and live are for receiving one way, over UDP")
    if (path is None) == (folder is None) or (folder and (live or salvage)):
        raise ValueError("name an output, or else a folder to go into, with no live or salvage")
    if until and not (folder or live):
        raise ValueError("until is for into and live; one file is waited for by its timeout")
    if timeout is not None and timeout <= 0:
        raise ValueError("a timeout must be more than 0")
    if folder:
        prepare_inbox(folder)
        with _reading(place, job, until) as reader:
            _serve_folder(reader, folder, timeout, job, force=force)
    elif path and live:
        with LogFile(path, force=force) as log, _reading(place, job, until) as reader:
            return _serve_log(reader, log, timeout, job, salvage=salvage)
    elif path:
        with Output(path, force=force) as sink:
            delivery = Delivery(sink, salvage=salvage)
            if is_one_way:
                with _reading(place, job, None) as reader:
                    _take_one_way(reader, delivery, timeout, job)
            else:
                _take_and_answer(place, delivery, timeout, job, udp=udp, baud=baud)
    return Result(*job.summary("clean"))


def _take_and_answer(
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
        file = _received(delivery, report, receiver.trouble)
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


def _received(delivery: Delivery, report: Report, trouble: str | None) -> ReceivedFile:
    path, kept = delivery.output.path, delivery.kept(report)
    return ReceivedFile(
        path, report.status, report.bytes, frozen(report), output=path, kept=kept, trouble=trouble
    )


@contextmanager
def _reading(
    place: Address | Device, job: Job, until: Callable[[], object] | None
) -> Iterator[SocketReader]:
    assert isinstance(place, Address)
    with listen_udp(place) as listener, reading_in_background(listener, until) as reader:
        job.begin("listening", subject=str(address_of(listener.getsockname())))
        yield reader


def _take_one_way(
    reader: SocketReader, delivery: Delivery, timeout: float | None, job: Job
) -> None:
    advance = job.begin("receiving", subject=delivery.output.name)
    try:
        lone = receive_one(reader, delivery, timeout, advance, partial(_tell, job))
    except (HamstreamError, OSError) as error:
        job.finish(FileResult(delivery.output.path, "error", error=error))
        raise
    job.finish(_received(delivery, lone.report, lone.trouble))


def _serve_folder(
    reader: SocketReader, root: str, timeout: float | None, job: Job, *, force: bool
) -> None:
    with Inbox(root, force=force, spared=job.own_files) as inbox:
        for news in receive_into(reader, inbox, timeout):
            if isinstance(news, Receipt):
                if news.error or news.file.is_lost or not news.file.is_folder:
                    job.finish(_stored(news))
                continue
            if isinstance(news, Vanished):
                damage = frozen(Report(truncated=True, margin=0))
                job.finish(
                    ServedFile(
                        root, "uncorrectable", 0, damage, sender=news.sender, name="", vanished=news
                    )
                )
            _tell(job, news)


def _stored(receipt: Receipt) -> ServedFile:
    file, path, report = receipt.file, receipt.path, receipt.file.report
    status: str = report.status
    error: Exception | None = None
    if receipt.error:
        cause = f"not stored: {receipt.error.strerror}"
        status, error = "error", OSError(receipt.error.errno, cause, path)
    elif file.is_lost:
        causes = ["lost", file.cause, report.describe() if report.uncorrectable else None]
        error = UncorrectableError(": ".join(filter(None, causes)), report)
    return ServedFile(
        path,
        status,
        report.bytes,
        frozen(report),
        error=error,
        sender=file.sender,
        name=os.fsdecode(file.name),
    )


def _serve_log(
    reader: SocketReader, log: LogFile, timeout: float | None, job: Job, *, salvage: bool
) -> Result:
    has_come = False
    for news in receive_log(reader, log, timeout, salvage=salvage):
        _tell(job, news)
        if isinstance(news, LogEnd):
            has_come, report = True, news.report
            job.finish(
                ServedFile(
                    log.path, report.status, report.bytes, frozen(report), sender=news.sender
                )
            )
    if has_come or reader.is_stopping:
        return Result(*job.summary("clean"))
    job.warn(f"silent for {timeout:g} s: no log came")
    return Result("uncorrectable", ())


def _tell(job: Job, news: Event) -> None:
    match news:
        case Ignored(sender, why, reason):
            job.warn(f"{sender}: ignored: {why}", reason)
        case Vanished(sender, _, None):
            job.warn(f"{sender}: lost: a batch vanished, names and all")
        case Vanished(sender, first, int(files), total):
            which = (
                f"file {first + 1:,}" if files == 1 else f"files {first + 1:,} to {first + files:,}"
            )
            job.warn(f"{sender}: lost: {which} of {total:,} vanished, names and all")
        case LogStart(sender):
            job.info(f"{sender}: following its log")
        case LogSplice(sender):
            job.warn(f"{sender}: its text follows half a line of another sender")
        case LogGap(sender, offset, length):
            job.warn(f"{sender}: a gap: missed {format_size(length)} at byte {offset:,}")
        case LogEnd(sender, report, None):
            job.info(f"{sender}: its log ended after {format_size(report.bytes)}")
        case LogEnd(sender, report, trouble):
            job.warn(f"{sender}: {trouble}; its log stops at byte {report.bytes:,}")
