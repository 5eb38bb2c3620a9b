"""The flags that the network commands share."""

from typing import Annotated, Any

import typer

from hamstream.cli.errors import UsageError
from hamstream.cli.flags import parsed
from hamstream.sockets.address import (
    Address,
    Device,
    parse_address,
    parse_destination,
    place_from,
)
from hamstream.units import parse_size, parse_time

MAX_CONNECTIONS = 500  # at two descriptors each, within the usual allowance of 1,024


def parse_rate(text: str) -> int:
    if rate := parse_size(text):
        return rate
    raise ValueError("a rate must be at least 1 byte a second")


Listen = Annotated[
    Address,
    parsed(parse_address, "--listen", "ADDR", "Listen here: host:port, or a port on loopback."),
]
To = Annotated[
    Address,
    parsed(parse_destination, "--to", "ADDR", "Send there: host:port, or a port on loopback."),
]
# Each gives an Address or a Device. Typer takes no union.
ListenOrDevice = Annotated[
    Any,
    parsed(
        lambda text: place_from(text, parse_address),
        "--listen",
        "ADDR",
        "Listen here: host:port, a port on loopback, or a serial device.",
    ),
]
ToOrDevice = Annotated[
    Any,
    parsed(
        lambda text: place_from(text, parse_destination),
        "--to",
        "ADDR",
        "Send there: host:port, a port on loopback, or a serial device.",
    ),
]
TwoWay = Annotated[
    bool, typer.Option("--two-way", help="Ask again for what is lost, as a serial line does.")
]
Udp = Annotated[bool, typer.Option("--udp", help="Use UDP, not TCP.")]
Rate = Annotated[
    int | None, parsed(parse_rate, "--rate", "SIZE", "Carry at most this many bytes a second.")
]
MaxConnections = Annotated[
    int,
    typer.Option(
        "--max-connections", metavar="N", min=1, help="Serve at most N connections at once."
    ),
]
LiveLog = Annotated[bool, typer.Option("--live", help="One way: a log, whose lines go at once.")]

NEEDS_ONE_WAY = "needs --udp, without --two-way or a serial device"


def timeout_option(text: str) -> Any:
    def parse(value: str) -> float:
        if timeout := parse_time(value):
            return timeout
        raise ValueError("a timeout must be more than 0")

    return parsed(parse, "--timeout", "TIME", text)


def is_one_way(place: Address | Device, udp: bool, two_way: bool, baud: int | None) -> bool:
    return udp and not (two_way or baud or isinstance(place, Device))


def check_carrier_flags(carrier: Address | Device, udp: bool, baud: int | None) -> None:
    if isinstance(carrier, Device) and udp:
        raise UsageError(f"--udp cannot go with the serial device {carrier}")
    if baud and not isinstance(carrier, Device):
        raise UsageError("--baud needs a serial device, whose name starts with / or a dot")
