"""Takes a serial port, unless another program holds it by any of the three usual locks."""

import errno
import fcntl
import os
import sys
from contextlib import suppress

from hamstream.system.processes import is_running

BUSY = "is busy: another program is using it; close that, and try again"
LOCK_FOLDERS = ("/var/lock", "/run/lock", "/var/spool/lock", "/var/spool/uucp")

_TIOCGEXCL = 0x80045440


def claim_port(fd: int, path: str) -> None:
    """The lock is a `flock`, which lasts until `fd` is closed or this process dies."""
    if _is_exclusive(fd):
        raise OSError(errno.EBUSY, BUSY, path)
    for lock in _lock_files(path):
        if _is_held(lock):
            raise OSError(errno.EBUSY, f"{BUSY} (its lock is {lock})", path)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as pyserial, picocom and tio do
    except BlockingIOError:
        raise OSError(errno.EBUSY, BUSY, path) from None


def _is_exclusive(fd: int) -> bool:
    """TIOCEXCL, as screen sets it, makes `open` fail for all but root. Only Linux tells root."""
    with suppress(OSError):
        return sys.platform == "linux" and any(fcntl.ioctl(fd, _TIOCGEXCL, bytes(4)))
    return False


def _lock_files(path: str) -> list[str]:
    """The UUCP locks of minicom and cu. Programs differ in how they name a link or a subfolder."""
    real = os.path.realpath(path)
    names = {os.path.basename(path), os.path.basename(real)}
    names.add(real.removeprefix("/dev/").replace("/", "_"))
    return [f"{folder}/LCK..{name}" for folder in LOCK_FOLDERS for name in sorted(names)]


def _is_held(lock: str) -> bool:
    """A lock holds its owner's process id, in decimal or as an int. A dead owner's is stale."""
    try:
        with open(os.open(lock, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb", 0) as file:
            text = file.read(64) or b""
        word = b"".join(text.split()[:1])
        if not (word.isdigit() or len(text) == 4):
            return False
        owner = int(word) if word.isdigit() else int.from_bytes(text, sys.byteorder)
        return owner not in (0, os.getpid()) and is_running(owner)
    except PermissionError:  # the lock or its process is another user's
        return os.path.lexists(lock)
    except (OSError, OverflowError):
        return False
