"""`hamstream receive`."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import net
from hamstream.cli import flags, net_flags
from hamstream.cli.batch import describe_delivery, report_of
from hamstream.cli.command import Command, command
from hamstream.cli.errors import Exit, UsageError
from hamstream.cli.flags import refuse
from hamstream.cli.presenter import Presenter
from hamstream.system.signals import StopRequest
from hamstream.units import format_size

if TYPE_CHECKING:
    from hamstream.disk.delivery import DeliveredFile
    from hamstream.oneway.receiver import ServedFile

Into = Annotated[
    str | None,
    typer.Option("--into", metavar="DIR", help="One way: keep taking files, into this folder."),
]
ReceiveTimeout = Annotated[
    float | None,
    net_flags.timeout_option(
        "Finish after this much silence; with --into, give up that transfer."
        "  [default: none until a sender begins; then 20s, or 10s for UDP]"
    ),
]


@command
class Receive(Command):
    """Receive one file from `hamstream send`; with --udp, also folders or a log."""

    listen: net_flags.ListenOrDevice
    output: flags.OutputPath = None
    into: Into = None
    live: net_flags.LiveLog = False
    udp: net_flags.Udp = False
    two_way: net_flags.TwoWay = False
    baud: flags.Baud = None
    timeout: ReceiveTimeout = None
    force: flags.Force = False
    salvage: flags.Salvage = False
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def check(self) -> None:
        if not net_flags.is_one_way(self.listen, self.udp, self.two_way, self.baud):
            refuse({"--into": self.into is not None, "--live": self.live}, net_flags.NEEDS_ONE_WAY)
            if self.output is None:
                raise UsageError("name the output with -o")
            net_flags.check_carrier_flags(self.listen, self.udp, self.baud)
        elif self.into:
            others = {"-o": self.output is not None, "--live": self.live, "--salvage": self.salvage}
            return refuse(others, "cannot go with --into")
        elif self.output is None or self.into is not None:
            raise UsageError("name a file with -o, or a folder with --into")
        flags.check_stdout([], self.output, self.report)

    def data_paths(self) -> Iterable[str | None]:
        return [self.output]

    def run(self, show: Presenter) -> None:
        stop, serves = StopRequest(), bool(self.into or self.live)
        if serves:  # a signal is then the usual end, and no failure
            following = show.following(partial(_show_served, show), on_listening=stop.catch_endings)
        else:
            following = show.following(partial(_show_received, show))
        result = net.receive(
            self.listen,
            self.output,
            into=self.into,
            live=self.live,
            udp=self.udp,
            two_way=self.two_way,
            baud=self.baud,
            timeout=self.timeout,
            force=self.force,
            salvage=self.salvage,
            until=stop if serves else None,
            **following,
        )
        if result.status == "uncorrectable" and not stop():
            show.exit = Exit.LOST


def _show_received(show: Presenter, file: "DeliveredFile") -> None:
    if file.error:  # which is then raised, and shown
        return show.record(file, show.explain(file.error))
    show.record(file)
    outcome = describe_delivery(file)
    if file.status == "uncorrectable":
        has_come = file.bytes or file.wire_bytes or report_of(file).uncorrectable
        if file.kept != "salvage" and not has_come:
            outcome = "no data arrived, and nothing was written; check the line, and send again"
        show.warn(f"{file.trouble}: {outcome}" if file.trouble else outcome)
    else:
        show.note(f"received {outcome}")


def _show_served(show: Presenter, file: "ServedFile") -> None:
    error = show.explain(file.error, file.path) if file.error else None
    try:
        show.record(file, error)
    except OSError as failure:  # a report on a full disk must not stop the receiver
        show.warn(f"the report misses a line: {show.explain(failure)}")
    if error:
        show.warn(error)
    elif file.name is not None and not file.vanished:
        show.note(f"{file.path}: {format_size(file.bytes)}; {report_of(file).describe()}")
