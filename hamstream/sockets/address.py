"""Network addresses as people write them."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass

LOOPBACK = "127.0.0.1"

_ADDRESS = re.compile(r"(?:\[([^\[\]\s]+)\]:|([^\[\]\s:]+):)?([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Device:
    """A serial line."""

    path: str

    def __str__(self) -> str:
        return self.path


def parse_address(text: str) -> Address:
    """The address in `host:port`, `[::1]:port` or a bare port, which means loopback."""
    found = _ADDRESS.fullmatch(text.strip())
    if not found or int(found[3]) > 65535:
        raise ValueError(f"{text!r} is not an address such as 9000, host:9000 or [::1]:9000")
    return Address(found[1] or found[2] or LOOPBACK, int(found[3]))


def parse_destination(text: str) -> Address:
    """As `parse_address`, but port 0, which asks for any free port, makes no sense here."""
    address = parse_address(text)
    if address.port == 0:
        raise ValueError("nothing can be sent to port 0")
    return address


Where = Address | Device | str | int | os.PathLike[str]


def place_from(where: Where, parse: Callable[[str], Address]) -> Address | Device:
    """A path, or a name that starts with / or a dot, is a serial device. A number is a port."""
    if isinstance(where, Address | Device):
        return where
    if isinstance(where, os.PathLike):
        return Device(os.fspath(where))
    if (text := str(where)).startswith(("/", ".")):
        return Device(text)
    if not _ADDRESS.fullmatch(text.strip()):
        raise ValueError(
            f"{text!r} is not an address such as 9000, host:9000 or [::1]:9000,"
            " nor the path of a serial device, such as /dev/ttyUSB0 or ./line"
        )
    return parse(text)


def check_carrier(place: Address | Device, *, udp: bool, baud: int | None) -> None:
    if isinstance(place, Device) and udp:
        raise ValueError(f"the serial device {place} cannot carry UDP")
    if baud and not isinstance(place, Device):
        raise ValueError("a speed in baud needs a serial device")
