"""A terminal's settings with its speed, which each system sets in its own way if it is odd."""

import errno
import fcntl
import re
import sys
import termios
from array import array
from struct import pack
from typing import Any, NamedTuple

_CODES = {
    int(name[1:]): code for name, code in vars(termios).items() if re.fullmatch(r"B\d+", name)
}
_BAUDS = {code: baud for baud, code in _CODES.items()}
_TOLERANCE = 0.03  # a driver reports what its divisor gives, and a UART can bear this much
# Linux's struct termios2, as an array of ints.
_TCGETS2, _TCSETS2, _CBAUD, _CIBAUD, _BOTHER = 0x802C542A, 0x402C542B, 0x100F, 0x100F0000, 0x1000
_CFLAG, _ISPEED, _OSPEED = 2, 9, 10
_IOSSIOSPEED = 0x80045402  # macOS
_SYSTEM: str = sys.platform


class LineSettings(NamedTuple):
    fields: list[Any]
    """As `termios.tcgetattr` gives them."""
    baud: int


def read_settings(fd: int) -> LineSettings:
    fields = termios.tcgetattr(fd)
    code: int = fields[5]
    if code in _BAUDS or _SYSTEM != "linux":
        return LineSettings(fields, _BAUDS.get(code, code))
    return LineSettings(fields, _termios2(fd)[_OSPEED])


def write_settings(fd: int, settings: LineSettings, when: int = termios.TCSANOW) -> None:
    """Every change goes through here, since a plain `tcsetattr` does not keep an odd speed.

    macOS and glibc 2.42 refuse one there, so it is set last, by a call of its own.
    """
    fields, baud = list(settings.fields), settings.baud
    is_apart = baud not in _CODES and _SYSTEM in ("linux", "darwin")
    fields[4] = fields[5] = termios.B38400 if is_apart else _CODES.get(baud, baud)
    termios.tcsetattr(fd, when, fields)
    if is_apart and _SYSTEM == "darwin":
        fcntl.ioctl(fd, _IOSSIOSPEED, pack("I", baud))
    elif is_apart:
        whole = _termios2(fd)
        whole[_CFLAG] = whole[_CFLAG] & ~(_CBAUD | _CIBAUD) | _BOTHER
        whole[_ISPEED] = whole[_OSPEED] = baud
        fcntl.ioctl(fd, _TCSETS2, whole)


def make_raw(fd: int) -> None:
    """Let every byte through unchanged, with or without a carrier."""
    settings = read_settings(fd)
    fields = settings.fields
    fields[0] = fields[1] = fields[3] = 0  # no input, output or line processing
    fields[2] &= ~(termios.CSIZE | termios.PARENB)
    fields[2] |= termios.CS8 | termios.CREAD | termios.CLOCAL
    fields[6][termios.VMIN], fields[6][termios.VTIME] = 1, 0  # only a hang-up reads as empty
    write_settings(fd, settings)


def set_framing(fd: int, baud: int | None) -> None:
    """Set one stop bit, and the speed if one is given."""
    fields, usual = read_settings(fd)
    fields[2] &= ~termios.CSTOPB
    if baud is None:
        return write_settings(fd, LineSettings(fields, usual))
    refused = f"cannot be set to a speed of {baud} baud"
    try:
        write_settings(fd, LineSettings(fields, baud))
    except (OSError, OverflowError, termios.error):
        raise OSError(errno.EINVAL, f"{refused}; choose another at both ends") from None
    # tcsetattr succeeds if any part of it did. macOS's own call fails if the driver refuses.
    taken = baud if _SYSTEM == "darwin" and baud not in _CODES else read_settings(fd).baud
    if abs(taken - baud) > _TOLERANCE * baud:
        raise OSError(errno.EINVAL, f"{refused}, and took {taken}; choose another at both ends")


def _termios2(fd: int) -> "array[int]":
    whole = array("I", [0] * 16)
    fcntl.ioctl(fd, _TCGETS2, whole)
    return whole
