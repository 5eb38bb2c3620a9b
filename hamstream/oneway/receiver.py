"""The three ways to receive: one file, files into a folder, and a log."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, replace
from time import monotonic
from typing import Any

from hamstream.container import Outcome
from hamstream.disk.delivery import Delivery, LiveOutput
from hamstream.disk.output import Output
from hamstream.job import Job
from hamstream.oneway.inbox import Inbox, Receipt, prepare_inbox
from hamstream.oneway.reader import SocketReader, reading_in_background
from hamstream.oneway.reassembly.demultiplexer import (
    DEFAULT_SILENCE,
    Demultiplexer,
    LoneFile,
)
from hamstream.oneway.reassembly.events import (
    Event,
    FileData,
    FileEnd,
    Ignored,
    LogData,
    LogEnd,
    LogGap,
    LogStart,
    Vanished,
)
from hamstream.oneway.wire.datagram import Packet
from hamstream.report import HamstreamError, Report, UncorrectableError
from hamstream.result import FileResult, Result, frozen
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Warn, address_of, listen_udp
from hamstream.system.caches import sync
from hamstream.system.files import append_from_now, open_log
from hamstream.units import format_size


class LogFile(LiveOutput):
    """Text goes to the end of whatever file has the name, and a new one is made if none has."""

    def write(self, data: bytes | memoryview) -> None:
        self._follow_name()
        super().write(data)

    def skip(self, length: int) -> None:
        self._follow_name()
        super().skip(length)

    def _follow_name(self) -> None:
        if not (self.is_atomic and self.is_showing):
            return
        held = os.fstat(self.fd)
        with suppress(FileNotFoundError):
            if os.path.samestat(held, os.lstat(self.path)):
                append_from_now(self.fd)  # it may be emptied at any moment
                os.lseek(self.fd, 0, os.SEEK_END)
                return
        sync(self.fd)
        fresh = open_log(self.path, stat.S_IMODE(held.st_mode))
        self.close()
        self.fd = fresh
        os.lseek(self.fd, 0, os.SEEK_END)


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


@dataclass(frozen=True)
class OneWayReceiver:
    """Each public method listens at `place`, and returns when its work is over."""

    place: Address
    timeout: float | None
    until: Callable[[], object] | None
    job: Job
    _: KW_ONLY
    force: bool
    salvage: bool

    def take_one(self, path: str) -> Result:
        job = self.job
        with Output(path, force=self.force) as sink, self._listening(None) as reader:
            delivery = Delivery(sink, salvage=self.salvage)
            job.begin("receiving", subject=sink.name)
            try:
                lone = self._follow_one(reader, delivery)
            except (HamstreamError, OSError) as error:
                job.finish(FileResult(path, "error", error=error))
                raise
            job.finish(replace(delivery.result(path, lone.report), trouble=lone.trouble))
        return Result(*job.summary("clean"))

    def serve_folder(self, root: str) -> Result:
        """Store files until the reader is stopped."""
        job, transfers = self.job, Demultiplexer(self.timeout or DEFAULT_SILENCE)

        def tell_of(receipts: Iterable[Receipt]) -> None:
            for receipt in receipts:
                if receipt.error or receipt.file.is_lost or not receipt.file.is_folder:
                    job.finish(_stored(receipt))

        def store(events: Iterator[Event]) -> None:
            for event in events:
                match event:
                    case FileData():
                        inbox.write(event)
                    case FileEnd(file):
                        tell_of(inbox.end(file))
                    case Vanished(sender):
                        damage = frozen(Report(truncated=True, margin=0))
                        job.finish(
                            ServedFile(
                                root,
                                "uncorrectable",
                                0,
                                damage,
                                sender=sender,
                                name="",
                                vanished=event,
                            )
                        )
                _tell(job, event)
            tell_of(inbox.settle())

        prepare_inbox(root)
        with (
            self._listening(job.warn) as reader,
            Inbox(root, force=self.force, spared=job.own_files) as inbox,
        ):
            for heard, now in reader:
                store(transfers.feed(heard, now))
            store(transfers.finish(monotonic()))
        return Result(*job.summary("clean"))

    def serve_log(self, path: str) -> Result:
        """Write logs until the reader is stopped, or all are silent for the timeout."""
        job, has_come = self.job, False
        in_mid_line = None  # the session whose line is not finished
        with LogFile(path, force=self.force) as log, self._listening(job.warn) as reader:
            for event in _log_events(reader, self.timeout):
                match event:
                    case LogData(sender, session, data):
                        if in_mid_line not in (None, session):
                            job.warn(f"{sender}: its text follows half a line of another sender")
                        in_mid_line = None if data.endswith(b"\n") else session
                        log.write(data)
                    case LogGap(length=length) if self.salvage:
                        log.skip(length)
                _tell(job, event)
                if isinstance(event, LogEnd):
                    has_come, report = True, event.report
                    job.finish(
                        ServedFile(
                            path, report.status, report.bytes, frozen(report), sender=event.sender
                        )
                    )
            if log.is_showing:
                log.keep()
        if has_come or reader.is_stopping:
            return Result(*job.summary("clean"))
        job.warn(f"silent for {self.timeout:g} s: no log came")
        return Result("uncorrectable", ())

    @contextmanager
    def _listening(self, warn: Warn | None) -> Iterator[SocketReader]:
        with (
            listen_udp(self.place, warn) as listener,
            reading_in_background(listener, self.until) as reader,
        ):
            self.job.begin("listening", subject=str(address_of(listener.getsockname())))
            yield reader

    def _follow_one(self, reader: SocketReader, delivery: Delivery) -> LoneFile:
        lone = LoneFile(self.timeout, monotonic())
        for heard, now in reader:
            for found in lone.feed(heard, now):
                if isinstance(found, Outcome):
                    delivery.write(found)
                else:
                    _tell(self.job, found)
            if lone.is_over:
                break
            if size := sum(len(i.row if isinstance(i, Packet) else i or b"") for i, _ in heard):
                self.job.advance(size)
        delivery.salvage &= not lone.is_empty_handed
        delivery.finish(lone.report)
        return lone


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
        case LogGap(sender, offset, length):
            job.warn(f"{sender}: a gap: missed {format_size(length)} at byte {offset:,}")
        case LogEnd(sender, report, None):
            job.info(f"{sender}: its log ended after {format_size(report.bytes)}")
        case LogEnd(sender, report, trouble):
            job.warn(f"{sender}: {trouble}; its log stops at byte {report.bytes:,}")


def _log_events(reader: SocketReader, timeout: float | None) -> Iterator[Event]:
    transfers, alive = Demultiplexer(timeout or DEFAULT_SILENCE, logs=True), monotonic()
    for heard, now in reader:
        yield from transfers.feed(heard, now)
        alive = max(alive, transfers.last_heard)
        if timeout and now - alive >= timeout:
            return
    yield from transfers.finish(monotonic())
