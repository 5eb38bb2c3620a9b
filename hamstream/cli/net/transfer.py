"""`hamstream send` and `hamstream receive`."""

from typing import Annotated

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.files.streams import settle_streams
from hamstream.cli.flags.coding import (
    Burst,
    Exclude,
    Overhead,
    PlainCode,
    Recursive,
    Salvage,
    options_from,
)
from hamstream.cli.flags.common import Baud, Force, Quiet, ReportPath, parsed
from hamstream.cli.flags.common import Output as OutputPath
from hamstream.cli.net.link_flags import check_carrier, link_settings
from hamstream.cli.net.listening import ListenOrDevice, ToOrDevice, TwoWay, Udp, parse_rate
from hamstream.cli.net.oneway_flags import Files, Into, LiveLog, Survive, refuse, require_one_way
from hamstream.sockets.address import Device
from hamstream.units import parse_time


def _parse_timeout(text: str) -> float:
    if timeout := parse_time(text):
        return timeout
    raise ValueError("a timeout must be more than 0")


def send(
    to: ToOrDevice,
    files: Files = None,
    udp: Udp = False,
    two_way: TwoWay = False,
    baud: Baud = None,
    rate: Annotated[
        int | None,
        parsed(
            parse_rate,
            "--rate",
            "SIZE",
            "Send at most this many bytes a second.  [default: 8M one way, or else no limit]",
        ),
    ] = None,
    overhead: Overhead = None,
    code: PlainCode = None,
    burst: Burst = None,
    survive: Survive = None,
    recursive: Recursive = False,
    exclude: Exclude = None,
    live: LiveLog = False,
    timeout: Annotated[
        float | None,
        parsed(
            _parse_timeout, "--timeout", "TIME", "Give up after this much silence.  [default: 20s]"
        ),
    ] = None,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> int:
    """Send a file to `hamstream receive`; with --udp, also folders or a log.

    It exits 0 only once the receiver has stored the right bytes. On a serial device,
    or with --two-way, lost data is sent again, and the code follows the line unless you
    choose one. Plain --udp goes one way, and hears nothing.
    """
    paths = files or ["-"]
    if udp and not (two_way or baud or isinstance(to, Device)):
        from hamstream.cli.net.oneway_sending import send_one_way

        unanswered = {"--timeout": timeout, "--report": report}
        refuse(unanswered, "cannot go with --udp, which waits for no answer")
        coding = overhead, code, burst
        return send_one_way(
            paths,
            to,
            coding,
            survive,
            rate,
            recursive=recursive,
            excluded=exclude,
            live=live,
            quiet=quiet,
        )
    require_one_way({"a second FILE": paths[1:], "-r": recursive, "--exclude": exclude})
    require_one_way({"--survive": survive, "--live": live})
    (file,) = paths

    check_carrier(to, udp, baud)
    on_link = two_way or isinstance(to, Device)
    refuse({"--burst": on_link and burst}, "is not needed on a link, which asks again")

    from hamstream.cli.net.sending import Sending
    from hamstream.cli.output.reporting import report_lines
    from hamstream.disk.source import Source
    from hamstream.link import Role

    options = options_from(overhead, code, burst)
    settings = link_settings(Role.SEND, to, udp, (overhead, code), rate, timeout)
    with (
        Source(file) as source,
        report_lines(report, [file]) as write_line,
        Sending(source, write_line, quiet=quiet) as sending,
    ):
        if on_link:
            sending.on_link(to, settings, baud)
        else:
            sending.plainly(to, options, rate, settings.timeout)
    return Exit.RIGHT


def receive(
    listen: ListenOrDevice,
    output: OutputPath = None,
    into: Into = None,
    live: LiveLog = False,
    udp: Udp = False,
    two_way: TwoWay = False,
    baud: Baud = None,
    timeout: Annotated[
        float | None,
        parsed(
            _parse_timeout,
            "--timeout",
            "TIME",
            "Finish after this much silence; with --into, give up that transfer."
            "  [default: none until a sender begins; then 20s, or 10s for UDP]",
        ),
    ] = None,
    force: Force = False,
    salvage: Salvage = False,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> int:
    """Receive one file from `hamstream send`; with --udp, also folders or a log."""
    if udp and not (two_way or baud or isinstance(listen, Device)):
        from hamstream.cli.net.oneway_receiving import Receiving

        receiving = Receiving(listen, report, timeout, force=force, salvage=salvage, quiet=quiet)
        return receiving.run(output, into, live=live)
    require_one_way({"--into": into is not None, "--live": live})
    if output is None:
        raise UsageError("name the output with -o")

    from hamstream.cli.net.receiving import receive_file
    from hamstream.disk.output import Output
    from hamstream.files.decode import Delivery

    check_carrier(listen, udp, baud)
    settle_streams(None, output, report)
    with Output(output, force=force) as sink:
        delivery = Delivery(sink, salvage=salvage)
        return receive_file(listen, delivery, report, timeout, udp=udp, baud=baud, quiet=quiet)
