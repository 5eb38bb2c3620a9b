"""Opening a serial device, and leaving it as it was found."""

import errno
import fcntl
import os
import stat
import termios
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from hamstream.system.line_settings import (
    LineSettings,
    make_raw,
    read_settings,
    set_framing,
    write_settings,
)
from hamstream.system.port_locks import BUSY, claim_port
from hamstream.system.terminal import is_own_terminal, is_pty_master

_DRAIN = 2.0  # seconds for the last bytes to leave; flow control could hold them for ever
# Without O_NONBLOCK, `open` waits for a carrier: on macOS's /dev/tty.*, and wherever CLOCAL is off.
_AT_ONCE = os.O_NOCTTY | os.O_NONBLOCK
_held: ContextVar[int | None] = ContextVar("the device that serial_port holds", default=None)


def open_any(path: str, access: int) -> int:
    """Open what may be a serial port. One that is stays locked until the descriptor is closed."""
    if not stat.S_ISCHR(os.stat(path).st_mode):
        return os.open(path, access | os.O_NOCTTY)
    with _blamed(path):
        fd = os.open(path, access | _AT_ONCE)
    try:
        if os.isatty(fd) and not _is_ours(fd):
            claim_port(fd, path)
        os.set_blocking(fd, True)
    except BaseException:
        os.close(fd)
        raise
    return fd


@contextmanager
def serial_port(path: str, baud: int | None = None) -> Iterator[int]:
    """The descriptor of `path`: raw, 8N1, non-blocking, and locked against a second user.

    Without `baud` the speed stays as it is, and hardware flow control always does. Every setting
    is put back at the end. A failure is an OSError that names the device.
    """
    with ExitStack() as held:
        with _blamed(path):
            fd = os.open(path, os.O_RDWR | _AT_ONCE)
            held.callback(os.close, fd)
            if not os.isatty(fd):
                raise OSError(errno.ENOTTY, "is not a serial device")
            if is_own_terminal(fd):
                raise OSError(errno.EINVAL, "is your own terminal")
        claim_port(fd, path)
        held.callback(_held.set, _held.get())
        _held.set(os.fstat(fd).st_rdev)
        with _blamed(path):
            held.callback(_restore, fd, read_settings(fd))
            make_raw(fd)
            set_framing(fd, baud)
        yield fd


def _is_ours(fd: int) -> bool:
    """Whether this job has the terminal already. Whoever hands one over may keep its lock."""
    devices = [_held.get(), *(os.fstat(given).st_rdev for given in (0, 1) if os.isatty(given))]
    return os.fstat(fd).st_rdev in devices or is_own_terminal(fd) or is_pty_master(fd)


def _restore(fd: int, before: LineSettings) -> None:
    with suppress(OSError, termios.error):  # it has been unplugged
        deadline = time.monotonic() + _DRAIN
        while any(fcntl.ioctl(fd, termios.TIOCOUTQ, bytes(4))):
            if time.monotonic() > deadline:
                termios.tcflush(fd, termios.TCOFLUSH)
                break
            time.sleep(0.01)
    with suppress(OSError, termios.error):
        write_settings(fd, before)


@contextmanager
def _blamed(path: str) -> Iterator[None]:
    try:
        yield
    except termios.error as error:
        raise OSError(error.args[0], f"cannot be set up: {error.args[1]}", path) from None
    except OSError as error:
        if error.errno == errno.ENOENT:
            raise OSError(errno.ENOENT, f"no such device; {_where_else()}", path) from None
        causes = {
            errno.EBUSY: BUSY,
            errno.EACCES: "permission denied; are you in the group that owns it?",
        }
        cause = causes.get(error.errno or 0) or error.strerror or str(error)
        raise OSError(error.errno, cause, path) from None


def _where_else() -> str:
    """An adapter that is plugged in again often comes back under another name."""
    from serial.tools.list_ports import comports  # slow to load

    adapters = sorted(port.device for port in comports() if port.vid is not None)
    return f"these are plugged in: {', '.join(adapters)}" if adapters else "is it plugged in?"
