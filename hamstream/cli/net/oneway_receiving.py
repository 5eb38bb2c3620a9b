"""What `hamstream receive --udp` shows and reports of its work."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.files.recover import describe_delivery
from hamstream.cli.files.streams import settle_streams
from hamstream.cli.net.listening import announce
from hamstream.cli.net.oneway_flags import refuse
from hamstream.cli.output.messages import complain, explain, say
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import WriteLine, error_facts, report_lines
from hamstream.disk.output import Output
from hamstream.files.decode import Delivery
from hamstream.oneway.inbox import Inbox, Receipt, prepare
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
from hamstream.report import HamstreamError, Report
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import listen_udp
from hamstream.units import format_size


@dataclass(frozen=True)
class Receiving:
    listen: Address
    report: str | None
    timeout: float | None
    _: KW_ONLY
    force: bool
    salvage: bool
    quiet: bool

    def run(self, output: str | None, into: str | None, *, live: bool) -> Exit:
        if into:
            others = {"-o": output is not None, "--live": live, "--salvage": self.salvage}
            refuse(others, "cannot go with --into")
            return self._serve_folder(into)
        if output is None or into is not None:
            raise UsageError("name a file with -o, or a folder with --into")
        settle_streams(None, output, self.report)
        if live:
            with LogFile(output, force=self.force) as log:
                return self._serve_log(log)
        with Output(output, force=self.force) as sink:
            return self._take_one(sink)

    def _take_one(self, output: Output) -> Exit:
        delivery = Delivery(output, salvage=self.salvage)
        with (
            self._listening(output.path, serving=False) as (reader, write_line),
            Progress(output.name, lambda: None, quiet=self.quiet) as progress,
        ):
            try:
                lone = receive_one(
                    reader,
                    delivery,
                    self.timeout,
                    progress.advance,
                    lambda ignored: progress.say(f"hamstream: {_describe_ignored(ignored)}"),
                )
            except (HamstreamError, OSError) as error:
                write_line(error_facts(explain(error)), output.path)
                raise
            write_line(lone.report.as_dict(), output.path)
        outcome = describe_delivery(lone.report, delivery)
        if lone.report.status == "uncorrectable":
            complain(f"{lone.trouble}: {outcome}" if lone.trouble else outcome)
            return Exit.LOST
        self._note(f"received {outcome}")
        return Exit.RIGHT

    def _serve_folder(self, root: str) -> Exit:
        prepare(root)
        with self._listening(None, serving=True) as (reader, write_line):
            spared = os.stat(1 if self.report == "-" else self.report) if self.report else None
            with Inbox(root, force=self.force, spared=spared) as inbox:
                for news in receive_into(reader, inbox, self.timeout):
                    match news:
                        case Receipt():
                            self._show_receipt(news, write_line)
                        case Vanished():
                            _show_vanished(news, root, write_line)
                        case Ignored():
                            complain(_describe_ignored(news))
        return Exit.RIGHT

    def _serve_log(self, output: LogFile) -> Exit:
        """A signal is the usual end, and no failure."""
        has_come = has_lost = False
        with self._listening(output.path, serving=True) as (reader, write_line):
            for news in receive_log(reader, output, self.timeout, salvage=self.salvage):
                self._show_log_news(news)
                if isinstance(news, LogEnd):
                    has_come, has_lost = True, has_lost or news.report.status == "uncorrectable"
                    write_line(news.report.as_dict() | {"sender": news.sender}, output.path)
        if reader.is_stopping:
            return Exit.RIGHT
        if not has_come:
            complain(f"silent for {self.timeout:g} s: no log came")
        return Exit.RIGHT if has_come and not has_lost else Exit.LOST

    @contextmanager
    def _listening(
        self, data_path: str | None, *, serving: bool
    ) -> Iterator[tuple[SocketReader, WriteLine]]:
        # The port comes first, so that a second receiver started by mistake spares the report.
        with (
            listen_udp(self.listen) as listener,
            report_lines(self.report, [data_path]) as write_line,
            reading_in_background(listener) as reader,
        ):
            if serving:
                reader.stop_on_signal()
            announce(listener)
            yield reader, _forgiving(write_line) if serving else write_line

    def _show_receipt(self, receipt: Receipt, write_line: WriteLine) -> None:
        file, path, error = receipt
        facts = file.report.as_dict() | {"name": os.fsdecode(file.name), "sender": file.sender}
        if error:
            cause = f"{path}: not stored: {error.strerror}"
            write_line(facts | error_facts(cause), path)
            complain(cause)
        elif file.is_lost:
            cause = ": ".join(filter(None, [path, "lost", file.cause, _describe_loss(file.report)]))
            write_line(facts | {"error": cause}, path)
            complain(cause)
        elif not file.is_folder:
            write_line(facts, path)
            self._note(f"{path}: {format_size(file.report.bytes)}; {file.report.describe()}")

    def _show_log_news(self, news: Event) -> None:
        match news:
            case LogStart(sender):
                self._note(f"{sender}: following its log")
            case LogSplice(sender):
                complain(f"{sender}: its text follows half a line of another sender")
            case LogGap(sender, offset, length):
                complain(f"{sender}: a gap: missed {format_size(length)} at byte {offset:,}")
            case LogEnd(sender, report, None):
                self._note(f"{sender}: its log ended after {format_size(report.bytes)}")
            case LogEnd(sender, report, trouble):
                complain(f"{sender}: {trouble}; its log stops at byte {report.bytes:,}")
            case Ignored():
                complain(_describe_ignored(news))

    def _note(self, line: str) -> None:
        if not self.quiet:
            say(line)


def _forgiving(write_line: WriteLine) -> WriteLine:
    """A report on a full disk must not stop the receiver."""

    def write(facts: Mapping[str, Any], path: str | None = None) -> None:
        try:
            write_line(facts, path)
        except OSError as error:
            complain(f"the report misses a line: {explain(error)}")

    return write


def _show_vanished(vanished: Vanished, root: str, write_line: WriteLine) -> None:
    sender, first, files, total = vanished
    report = Report(truncated=True, margin=0).as_dict()
    write_line(report | {"name": "", "sender": sender, "vanished": files}, root)
    if files is None:
        complain(f"{sender}: lost: a batch vanished, names and all")
    else:
        which = f"file {first + 1:,}" if files == 1 else f"files {first + 1:,} to {first + files:,}"
        complain(f"{sender}: lost: {which} of {total:,} vanished, names and all")


def _describe_loss(report: Report) -> str | None:
    return report.describe() if report.uncorrectable else None


def _describe_ignored(ignored: Ignored) -> str:
    return f"{ignored.sender}: ignored: {ignored.why}"
