"""`hamstream tunnel enter` and `hamstream tunnel exit`."""

from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.common import Baud, Quiet, ReportPath, time_option
from hamstream.cli.net.link_flags import LinkCode, LinkOverhead, check_carrier, link_settings
from hamstream.cli.net.listening import (
    MAX_CONNECTIONS,
    Listen,
    ListenOrDevice,
    MaxConnections,
    Rate,
    To,
    ToOrDevice,
)
from hamstream.sockets.address import Address, Device

tunnel = typer.Typer(help="Carry any TCP application across a noisy link.", rich_markup_mode=None)

Timeout = Annotated[
    float | None,
    time_option("--timeout", "Reset connections after this much silence.  [default: 20s]"),
]
Udp = Annotated[
    bool, typer.Option("--udp", help="Use UDP between the two ends. Applications still use TCP.")
]


@tunnel.command("enter")
def enter(
    listen: Listen,
    to: ToOrDevice,
    udp: Udp = False,
    baud: Baud = None,
    rate: Rate = None,
    overhead: LinkOverhead = None,
    code: LinkCode = None,
    timeout: Timeout = None,
    max_connections: MaxConnections = MAX_CONNECTIONS,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> None:
    """Take plain connections, and carry them to a `tunnel exit`."""
    from hamstream.cli.net.tunnelling import Tunnelling
    from hamstream.link import Role

    _check(listen, to, to, udp, baud)
    settings = link_settings(Role.ENTER, to, udp, (overhead, code), rate, timeout)
    Tunnelling(settings, max_connections, report, quiet).enter(listen, to, baud)


@tunnel.command("exit")
def leave(
    listen: ListenOrDevice,
    to: To,
    udp: Udp = False,
    baud: Baud = None,
    rate: Rate = None,
    overhead: LinkOverhead = None,
    code: LinkCode = None,
    timeout: Timeout = None,
    max_connections: MaxConnections = MAX_CONNECTIONS,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> None:
    """Take what a `tunnel enter` carries, and pass it on to a server."""
    from hamstream.cli.net.tunnelling import Tunnelling
    from hamstream.link import Role

    _check(listen, to, listen, udp, baud)
    settings = link_settings(Role.EXIT, listen, udp, (overhead, code), rate, timeout)
    Tunnelling(settings, max_connections, report, quiet).leave(listen, to, baud)


def _check(
    listen: Address | Device,
    to: Address | Device,
    carrier: Address | Device,
    udp: bool,
    baud: int | None,
) -> None:
    check_carrier(carrier, udp, baud)
    if listen == to and not udp:
        raise UsageError(f"--listen and --to are both {to}, so the tunnel would feed itself")
