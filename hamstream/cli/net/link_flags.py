"""The flags of commands that use a link, and the settings that they ask for."""

from typing import TYPE_CHECKING, Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.coding import options_from
from hamstream.sockets.address import Address, Device

if TYPE_CHECKING:
    from hamstream.link import Role, Settings

LinkOverhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Always send with this much parity: 7.6, 14.3, 28 or 60.  [default: follow the line]",
    ),
]
LinkCode = Annotated[
    str | None,
    typer.Option("--code", metavar="N,K", help="Always send with this plain code, such as 72,64."),
]


def check_carrier(carrier: Address | Device, udp: bool, baud: int | None) -> None:
    if isinstance(carrier, Device) and udp:
        raise UsageError(f"--udp cannot go with the serial device {carrier}")
    if baud and not isinstance(carrier, Device):
        raise UsageError("--baud needs a serial device, whose name starts with / or a dot")


def link_settings(
    role: "Role",
    carrier: Address | Device,
    udp: bool,
    coding: tuple[str | None, str | None],
    rate: int | None,
    timeout: float | None,
) -> "Settings":
    from hamstream.link import Role, Settings
    from hamstream.link.settings import DEFAULT_TIMEOUT, SHORTEST_TIMEOUT

    is_tunnel = role is not Role.SEND
    if is_tunnel and timeout is not None and timeout < SHORTEST_TIMEOUT:
        raise UsageError(f"--timeout must be at least {SHORTEST_TIMEOUT:g}s")
    return Settings(
        role,
        datagrams=udp,
        timeout=timeout or DEFAULT_TIMEOUT,
        keepalive=udp or isinstance(carrier, Device) or not is_tunnel,
        code=None if coding == (None, None) else options_from(*coding).row_code,
        rate=rate,
    )
