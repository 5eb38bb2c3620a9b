"""`hamstream send`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, cast

import typer

from hamstream import net
from hamstream.cli import flags, net_flags
from hamstream.cli.batch import report_of
from hamstream.cli.command import Filter, command
from hamstream.cli.errors import UsageError
from hamstream.cli.flags import parsed, refuse
from hamstream.cli.presenter import Presenter
from hamstream.disk.names import input_name
from hamstream.disk.walk import is_lone_file
from hamstream.net import LEAST_LOSS, MOST_LOSS
from hamstream.sockets.address import Device
from hamstream.units import format_size, parse_probability

if TYPE_CHECKING:
    from hamstream.net.transfer.ends import SentFile
    from hamstream.oneway.sender import SentOneWay


def _parse_loss(text: str) -> float:
    """The two readings of a bare number cannot both be in range: 0.1 and 10 are both 10%."""
    for reading in (text, f"{text}%"):
        with suppress(ValueError):
            if LEAST_LOSS <= (loss := round(parse_probability(reading), 9)) <= MOST_LOSS:
                return loss
    raise ValueError(f"{text!r} is not a share from {LEAST_LOSS:.0%} to {MOST_LOSS:.0%}")


Files = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE]...", help="None, or -, is stdin. Several need --udp."),
]
Survive = Annotated[
    float | None,
    parsed(
        _parse_loss,
        "--survive",
        "P",
        "One way: survive the loss of this share of datagrams, 1% to 40%."
        "  [default with several files, -r or --live: 5%]",
    ),
]
SendRate = Annotated[
    int | None,
    parsed(
        net_flags.parse_rate,
        "--rate",
        "SIZE",
        "Send at most this many bytes a second.  [default: 8M one way, or else no limit]",
    ),
]
SendTimeout = Annotated[
    float | None, net_flags.timeout_option("Give up after this much silence.  [default: 20s]")
]


@command
class Send(Filter):
    """Send a file to `hamstream receive`; with --udp, also folders or a log.

    It exits 0 only once the receiver has stored the right bytes. On a serial device,
    or with --two-way, lost data is sent again, and the code follows the line unless you
    choose one. Plain --udp goes one way, and hears nothing.
    """

    to: net_flags.ToOrDevice
    named: Files = None
    udp: net_flags.Udp = False
    two_way: net_flags.TwoWay = False
    baud: flags.Baud = None
    rate: SendRate = None
    overhead: flags.Overhead = None
    code: flags.PlainCode = None
    burst: flags.Burst = None
    survive: Survive = None
    recursive: flags.Recursive = False
    exclude: flags.Exclude = None
    live: net_flags.LiveLog = False
    timeout: SendTimeout = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    @property
    def is_one_way(self) -> bool:
        return net_flags.is_one_way(self.to, self.udp, self.two_way, self.baud)

    @property
    def is_on_link(self) -> bool:
        return self.two_way or isinstance(self.to, Device)

    def check(self) -> None:
        if self.is_one_way:
            self._check_one_way()
        else:
            several = {
                "a second FILE": self.paths[1:],
                "-r": self.recursive,
                "--exclude": self.exclude,
            }
            refuse(
                several | {"--survive": self.survive, "--live": self.live}, net_flags.NEEDS_ONE_WAY
            )
            net_flags.check_carrier_flags(self.to, self.udp, self.baud)
            refuse(
                {"--burst": self.is_on_link and self.burst},
                "is not needed on a link, which asks again",
            )
        flags.options_from(self.overhead, self.code, self.burst, datagram=self.is_one_way)

    def _check_one_way(self) -> None:
        unanswered = {"--timeout": self.timeout, "--report": self.report}
        refuse(unanswered, "cannot go with --udp, which waits for no answer")
        refuse({"--exclude": not self.recursive and self.exclude}, "needs -r")
        if self.survive or self.recursive or self.live or not is_lone_file(self.paths):
            coding = {"--overhead": self.overhead, "--code": self.code, "--burst": self.burst}
            refuse(coding, "cannot go with --survive, several files, -r or --live")
        if self.live:
            refuse({"a second FILE": self.paths[1:], "-r": self.recursive}, "cannot go with --live")
        if self.paths.count("-") > 1:
            raise UsageError("stdin can be sent only once")
        flags.check_exclusions(self.exclude)

    def data_paths(self) -> Iterable[str | None]:
        return self.paths

    def advice(self) -> Mapping[str, str]:
        return {"folder": "{}; -r sends what it holds"}

    def run(self, show: Presenter) -> None:
        options = flags.options_from(self.overhead, self.code)
        result = net.send(
            self.paths,
            self.to,
            udp=self.udp,
            two_way=self.two_way,
            baud=self.baud,
            rate=self.rate,
            overhead=options.overhead,
            code=options.code,
            burst=self.burst or 0,
            survive=self.survive,
            recursive=self.recursive,
            exclude=self.exclude or (),
            live=self.live,
            timeout=self.timeout,
            **show.following(partial(self._show, show)),
        )
        if self.is_one_way and (sent := cast("SentOneWay", result)).subject:
            size = format_size(sent.bytes)
            show.note(f"{sent.subject}: {size} -> {self.to}; sent one way, unconfirmed")

    def _show(self, show: Presenter, file: "SentFile") -> None:
        if self.is_one_way:
            if file.error:
                show.fail(file.error)
        elif file.error:  # which is then raised, and shown
            show.record(file, show.explain(file.error))
        else:
            show.record(file)
            outcome = f"arrived right, with {report_of(file).corrected_bits:,} bits corrected"
            if self.is_on_link:
                outcome += f" and {format_size(file.resent_bytes)} resent"
            show.note(f"{input_name(file.path)}: {format_size(file.bytes)} -> {self.to}; {outcome}")
