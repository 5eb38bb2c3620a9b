"""Sends files, on whichever carrier."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

from hamstream.container import Options
from hamstream.disk.names import input_name
from hamstream.disk.source import Source
from hamstream.disk.walk import Exclusions, Patterns, is_lone_file
from hamstream.job import Common, Job, OnProgress, Paths, only_path, paths_from, stoppable
from hamstream.link import Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT
from hamstream.net import DEFAULT_LOSS, LEAST_LOSS, MOST_LOSS
from hamstream.net.driver import LinkStream, describe_link
from hamstream.net.transfer.link import send_over_link
from hamstream.net.transfer.plain import send_over_tcp, wire_size
from hamstream.oneway.sender import (
    BatchSender,
    Outgoing,
    Skipped,
    find_files,
    send_cells,
    send_log,
    transmitting,
)
from hamstream.report import HamstreamError, Report
from hamstream.result import FileResult, Result, frozen
from hamstream.sockets.address import (
    Address,
    Device,
    Where,
    check_carrier,
    parse_destination,
    place_from,
)
from hamstream.units import counted


@dataclass(frozen=True, kw_only=True)
class SentFile(FileResult):
    """A file that a receiver has answered for, or has failed to."""

    resent_bytes: int
    wire_bytes: int

    def _more_keys(self) -> dict[str, Any]:
        return {"resent_bytes": self.resent_bytes, "wire_bytes": self.wire_bytes}


@dataclass(frozen=True)
class SentOneWay(Result):
    subject: str | None
    """What was sent, in a word or two. None if all of it failed."""
    bytes: int


@stoppable
def send(
    paths: Paths,
    to: Where,
    *,
    udp: bool = False,
    two_way: bool = False,
    baud: int | None = None,
    rate: int | None = None,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
    survive: float | None = None,
    recursive: bool = False,
    exclude: Patterns = (),
    live: bool = False,
    timeout: float | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> Result:
    """Send to a `receive` at "host:port", at a port on loopback, or on a serial device.

    Over TCP or a serial line, or with `two_way`, one file is sent, and this returns only once the
    receiver has stored the right bytes. Anything else raises. With `udp` alone it goes one way,
    and hears nothing, so a file's status is "sent". Only then can it take several files, folders
    with `recursive`, a log with `live`, and `survive`, the share of datagrams that may be lost.
    """
    job, place, names = (
        Job(progress, **common),
        place_from(to, parse_destination),
        paths_from(paths),
    )
    if not names:
        raise ValueError("there are no inputs")
    check_carrier(place, udp=udp, baud=baud)
    if (rate is not None and rate < 1) or (timeout is not None and timeout <= 0):
        raise ValueError("a rate or a timeout must be more than 0")
    is_one_way = udp and not two_way
    options = Options(overhead, code, burst, datagram=is_one_way)
    is_coded = overhead is not None or code is not None
    if not is_one_way:
        if survive or recursive or live:
            raise ValueError("survive, recursive and live are for sending one way, over UDP")
        fixed = options.row_code if is_coded else None
        settings = Settings(Role.SEND, udp, timeout or DEFAULT_TIMEOUT, code=fixed, rate=rate)
        with Source(only_path(names)) as source:
            _send_and_hear(source, place, options, settings, job, two_way=two_way, baud=baud)
        return Result(*job.summary("clean"))
    assert isinstance(place, Address)
    if survive is not None and not LEAST_LOSS <= survive <= MOST_LOSS:
        raise ValueError(f"survive must be from {LEAST_LOSS} to {MOST_LOSS}")
    if is_lone_file(names) and not (survive or recursive or live):
        return _send_lone_file(names[0], place, options, rate, job)
    if is_coded or burst:
        raise ValueError("a batch or a log takes survive, and no overhead, code or burst")
    if live:
        return _send_log(only_path(names), place, survive or DEFAULT_LOSS, rate, job)
    if names.count("-") > 1:
        raise ValueError("stdin can be sent only once")
    found = find_files(names, Exclusions(exclude), job.own_files, recursive=recursive)
    return _send_batch(found, place, survive or DEFAULT_LOSS, rate, job)


def _send_and_hear(
    source: Source,
    to: Address | Device,
    options: Options,
    settings: Settings,
    job: Job,
    *,
    two_way: bool,
    baud: int | None,
) -> None:
    resent = wire = 0

    def count_cells(size: int) -> None:
        nonlocal wire
        wire += size
        job.advance(size)

    def watch_link(link: LinkStream) -> None:
        nonlocal resent, wire
        resent, wire = link.resent_bytes, link.session.wire_bytes
        job.detail = describe_link(link.code, resent)
        job.advance(link.confirmed_bytes - job.done)

    is_plain = isinstance(to, Address) and not two_way
    job.begin("sending", wire_size(source, options) if is_plain else source.size, source.name)
    try:
        if isinstance(to, Address) and is_plain:
            verdict = send_over_tcp(source, to, options, settings, count_cells)
        else:
            verdict = send_over_link(source, to, settings, baud, watch_link)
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


def _send_lone_file(
    path: str, to: Address, options: Options, rate: int | None, job: Job
) -> SentOneWay:
    with Source(path) as source, transmitting(to, rate, job.notice) as transmitter:
        job.begin("sending", wire_size(source, options), source.name)
        size = send_cells(source, options, transmitter, job.advance)
    job.finish(FileResult(path, "sent", size))
    return SentOneWay(*job.summary("sent"), source.name, size)


def _send_log(path: str, to: Address, loss: float, rate: int | None, job: Job) -> SentOneWay:
    with Source(path) as source, transmitting(to, rate, job.notice) as transmitter:
        job.begin("sending", subject=source.name)
        size = send_log(source, loss, transmitter)
    job.finish(FileResult(path, "sent", size))
    return SentOneWay(*job.summary("sent"), source.name, size)


def _send_batch(
    found: Iterable[Outgoing | Skipped | OSError],
    to: Address,
    loss: float,
    rate: int | None,
    job: Job,
) -> SentOneWay:
    """A file that cannot be read gets the status "error", and the others are sent."""
    batch = []
    for one in found:
        if isinstance(one, OSError):
            job.finish(FileResult(one.filename or "-", "error", error=one))
        elif isinstance(one, Skipped):
            job.warn(f"{one.path}: skipped: {one.why}")
        else:
            batch.append(one)
    lone = input_name(batch[0].path) if len(batch) == 1 and not batch[0].folder else None
    job.begin("sending", sum(one.size for one in batch) or None, lone or f"{len(batch):,} files")
    with transmitting(to, rate, job.notice) as transmitter:
        sender = BatchSender(transmitter, job)
        sender.send(batch, loss)
    status, files = job.summary("sent")
    has_sent = sender.files or status == "sent"
    subject = (lone or counted(sender.files, "file")) if has_sent else None
    return SentOneWay(status, files, subject, sender.bytes)
