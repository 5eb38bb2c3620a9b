"""Terminals that carry protected bytes: serial lines and ptys."""

import errno
import os
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hamstream.files.disk.source import Source


def is_own_terminal(fd: int) -> bool:
    if not os.isatty(fd) or _is_pty_master(fd):
        return False
    if os.isatty(2) and os.fstat(2).st_rdev == os.fstat(fd).st_rdev:
        return True
    try:
        os.tcgetpgrp(fd)  # which only the controlling terminal answers
    except OSError:
        return False
    return True


@contextmanager
def raw_line(fd: int) -> Iterator[None]:
    """If `fd` is a terminal, let every byte through it unchanged. Its speed is left as it is."""
    # The settings of a pty belong to whoever holds its other side.
    if not os.isatty(fd) or _is_pty_master(fd):
        yield
        return
    try:
        before = termios.tcgetattr(fd)
        raw = termios.tcgetattr(fd)
        raw[0] = raw[1] = raw[3] = 0  # no input, output or line processing
        raw[2] = raw[2] & ~(termios.CSIZE | termios.PARENB) | termios.CS8 | termios.CREAD
        raw[6][termios.VMIN], raw[6][termios.VTIME] = 1, 0
        termios.tcsetattr(fd, termios.TCSANOW, raw)
    except termios.error as error:
        raise OSError(error.args[0], f"cannot put the line in raw mode: {error.args[1]}") from None
    when = termios.TCSANOW
    try:
        yield
        when = termios.TCSADRAIN
    finally:
        with suppress(termios.error):  # the line has hung up
            termios.tcsetattr(fd, when, before)


def chunks_until_hang_up(source: Source) -> Iterator[bytes]:
    is_line = os.isatty(source.fd)
    try:
        yield from source.chunks()
    except OSError as error:
        if not (is_line and error.errno == errno.EIO):  # which is how a pty hangs up
            raise


def _is_pty_master(fd: int) -> bool:
    try:
        return os.path.basename(os.ttyname(fd)) == "ptmx"
    except OSError:
        return False
