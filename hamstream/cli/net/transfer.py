"""`hamstream send` and `hamstream receive`."""

from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.files.streams import settle_streams
from hamstream.cli.flags.coding import Burst, Overhead, PlainCode, Salvage, options_from
from hamstream.cli.flags.common import Force, Quiet, ReportPath, parsed
from hamstream.cli.net.listening import Baud, ListenOrDevice, ToOrDevice, TwoWay, Udp, parse_rate
from hamstream.net.address import Device
from hamstream.units import parse_time


def _parse_timeout(text: str) -> float:
    if timeout := parse_time(text):
        return timeout
    raise ValueError("a timeout must be more than 0")


def send(
    to: ToOrDevice,
    file: Annotated[str, typer.Argument(metavar="[FILE]", help="None, or -, is stdin.")] = "-",
    udp: Udp = False,
    two_way: TwoWay = False,
    baud: Baud = None,
    rate: Annotated[
        int | None,
        parsed(parse_rate, "--rate", "SIZE", "Bytes a second on the wire.  [default for UDP: 8M]"),
    ] = None,
    overhead: Overhead = None,
    code: PlainCode = None,
    burst: Burst = None,
    timeout: Annotated[
        float | None,
        parsed(_parse_timeout, "--timeout", "TIME", "TCP: give up on a receiver silent this long."),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Send a file to `hamstream receive`.

    Over TCP, it exits 0 only once the receiver has stored the right bytes. UDP goes one way.
    """
    from hamstream.cli.net.sending import send_file

    if two_way or baud or isinstance(to, Device):
        raise UsageError("two-way links are not built yet")
    options = options_from(overhead, code, burst, datagram=udp)
    if udp and timeout:
        raise UsageError("--timeout cannot go with --udp, which waits for no answer")
    send_file(file, to, options, rate, timeout, quiet=quiet)


def receive(
    listen: ListenOrDevice,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="PATH", help="Write here; - is stdout.")
    ],
    udp: Udp = False,
    two_way: TwoWay = False,
    baud: Baud = None,
    timeout: Annotated[
        float | None,
        parsed(
            _parse_timeout,
            "--timeout",
            "TIME",
            "Finish after this much silence.  [default: none until a sender begins;"
            " then 20s, or 10s for UDP]",
        ),
    ] = None,
    force: Force = False,
    salvage: Salvage = False,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> int:
    """Receive one file from `hamstream send`."""
    from hamstream.cli.net.receiving import receive_file
    from hamstream.files.decoding import Delivery
    from hamstream.files.disk.output import Output

    if two_way or baud or isinstance(listen, Device):
        raise UsageError("two-way links are not built yet")
    settle_streams(None, output, report)
    with Output(output, force=force) as sink:
        delivery = Delivery(sink, salvage=salvage)
        return receive_file(listen, output, delivery, report, timeout, udp=udp, quiet=quiet)
