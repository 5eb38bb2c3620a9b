"""What `hamstream send` shows and reports of its work."""

from functools import partial
from typing import Any

from hamstream.cli.net.gauges import describe_link
from hamstream.cli.output.messages import explain, say
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import WriteLine, error_facts
from hamstream.container import Options
from hamstream.disk.source import Source
from hamstream.link import Settings
from hamstream.net.driver import LinkStream
from hamstream.net.transfer.link import send_over_link
from hamstream.net.transfer.plain import send_over_tcp, wire_size
from hamstream.net.transfer.wire import Verdict
from hamstream.report import HamstreamError, Report
from hamstream.sockets.address import Address, Device
from hamstream.units import format_size


class Sending:
    """Use it in `with`, which reports a failure."""

    def __init__(self, source: Source, write_line: WriteLine, *, quiet: bool) -> None:
        self._source, self._write_line, self._quiet = source, write_line, quiet
        self._resent = self._wire = 0

    def __enter__(self) -> "Sending":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, HamstreamError | OSError):
            self._report(error_facts(explain(error)))

    def plainly(self, to: Address, options: Options, rate: int | None, timeout: float) -> None:
        source = self._source
        with Progress(source.name, partial(wire_size, source, options), quiet=self._quiet) as bar:
            try:
                verdict = send_over_tcp(source, to, options, rate, timeout, bar.advance)
            finally:
                self._wire = bar.done
        self._conclude(to, verdict, "")

    def on_link(self, to: Address | Device, settings: Settings, baud: int | None) -> None:
        def watch(channel: LinkStream) -> None:
            self._resent, self._wire = channel.resent_bytes, channel.session.wire_bytes
            bar.note = describe_link(channel.session.sender.shape.code, self._resent)
            bar.advance(channel.stream.outbox.confirmed - bar.done)

        source = self._source
        with Progress(source.name, lambda: source.size, quiet=self._quiet) as bar:
            verdict = send_over_link(source, to, settings, baud, watch)
        self._conclude(to, verdict, f" and {format_size(self._resent)} resent")

    def _conclude(self, to: Address | Device, verdict: Verdict, more: str) -> None:
        self._report(Report(verdict.size, verdict.corrected_bits).as_dict())
        if not self._quiet:
            outcome = f"arrived right, with {verdict.corrected_bits:,} bits corrected{more}"
            say(f"{self._source.name}: {format_size(verdict.size)} -> {to}; {outcome}")

    def _report(self, line: dict[str, Any]) -> None:
        counts = {"resent_bytes": self._resent, "wire_bytes": self._wire}
        self._write_line(line | counts, self._source.path)
