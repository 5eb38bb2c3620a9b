"""Opening a serial device, and leaving it as it was found."""

import errno
import fcntl
import os
import termios
import time
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import serial
from serial import serialposix

from hamstream.system.terminal import is_own_terminal

_DRAIN = 2.0  # seconds for the last bytes to leave; flow control could hold them for ever
_STANDARD = {
    getattr(termios, f"B{baud}"): baud
    for baud in serial.Serial.BAUDRATES
    if hasattr(termios, f"B{baud}")
}


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial drops what is waiting as it opens a port, but the writer may have come first."""


@contextmanager
def serial_port(path: str, baud: int | None = None) -> Iterator[int]:
    """The descriptor of `path`: raw, 8N1, non-blocking, and locked against a second user.

    Without `baud` the speed stays as it is, and hardware flow control always does. Every setting
    is put back at the end. A failure is an OSError that names the device.
    """
    with ExitStack() as held:
        with _blamed(path):
            fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            held.callback(os.close, fd)
            _claim(fd)
            before = termios.tcgetattr(fd)
            usual_baud = _speed(fd, before)
            port = _Port(
                baudrate=baud or usual_baud,
                rtscts=bool(before[2] & termios.CRTSCTS),
                inter_byte_timeout=0,  # VMIN is then 1, so only a hang-up reads as empty
            )
            port.port = path
            held.callback(port.close)
            held.callback(_restore, fd, before, port, usual_baud)
            port.open()
            _ignore_breaks(fd)
        yield fd


def _claim(fd: int) -> None:
    if not os.isatty(fd):
        raise OSError(errno.ENOTTY, "is not a serial device")
    if is_own_terminal(fd):
        raise OSError(errno.EINVAL, "is your own terminal")
    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the lock that pyserial and picocom honour


def _speed(fd: int, settings: list[Any]) -> int:
    if settings[5] in _STANDARD:
        return _STANDARD[settings[5]]
    if request := getattr(serialposix, "TCGETS2", None):  # Linux keeps an odd speed apart
        fields = array("i", [0] * 64)
        fcntl.ioctl(fd, request, fields)
        return fields[10]
    return int(settings[5])


def _ignore_breaks(fd: int) -> None:
    """Noise can look like a break, and pyserial leaves the flag on which that empties buffers."""
    settings = termios.tcgetattr(fd)
    settings[0] &= ~termios.BRKINT
    termios.tcsetattr(fd, termios.TCSANOW, settings)


def _restore(fd: int, before: list[Any], port: serial.Serial, usual_baud: int) -> None:
    with suppress(OSError, ValueError, termios.error):  # it has been unplugged
        deadline = time.monotonic() + _DRAIN
        while port.is_open and port.out_waiting:
            if time.monotonic() > deadline:
                termios.tcflush(fd, termios.TCOFLUSH)
                break
            time.sleep(0.01)
        if port.is_open and before[5] not in _STANDARD:
            port.baudrate = usual_baud
    with suppress(termios.error):
        termios.tcsetattr(fd, termios.TCSANOW, before)


@contextmanager
def _blamed(path: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError, NotImplementedError):
        raise OSError(errno.EINVAL, "cannot be set to that speed", path) from None
    except termios.error as error:
        raise OSError(error.args[0], f"cannot be set up: {error.args[1]}", path) from None
    except OSError as error:
        causes = {
            errno.ENOENT: "no such device; is it plugged in?",
            errno.EBUSY: "is busy: another program is using it",
            errno.EWOULDBLOCK: "is busy: another program is using it",
            errno.EACCES: "permission denied; are you in the group that owns it?",
        }
        cause = causes.get(error.errno or 0) or error.strerror or str(error)
        raise OSError(error.errno, cause, path) from None
