"""Terminals that carry protected bytes, and standard streams that are closed or have no reader."""

import os
import select
import sys
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hamstream.system.line_settings import make_raw, read_settings, write_settings


def is_own_terminal(fd: int) -> bool:
    if not os.isatty(fd) or is_pty_master(fd):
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
    if not os.isatty(fd) or is_pty_master(fd):
        yield
        return
    try:
        before = read_settings(fd)
        make_raw(fd)
    except (OSError, termios.error) as error:
        raise OSError(error.args[0], f"cannot put the line in raw mode: {error.args[1]}") from None
    when = termios.TCSANOW
    try:
        yield
        when = termios.TCSADRAIN
    finally:
        with suppress(OSError, termios.error):  # the line has hung up
            write_settings(fd, before, when)


@contextmanager
def new_pty() -> Iterator[tuple[int, str]]:
    """A raw pty: our side, which does not block, and the device that other programs open."""
    ours, theirs = os.openpty()
    try:  # theirs stays open throughout, so that no program's close hangs the line up
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        yield ours, os.ttyname(theirs)
    finally:
        os.close(theirs)
        os.close(ours)


def is_pty_master(fd: int) -> bool:
    try:
        return os.path.basename(os.ttyname(fd)) == "ptmx"
    except OSError:
        return False


def stand_in_for_closed() -> None:
    """Fill descriptors 0 to 2, or the next file opened would be taken for one of them.

    Text for a closed stream vanishes. Data must not, so reading or writing it fails.
    """
    if sys.stdin is None:
        _move(os.open(os.devnull, os.O_WRONLY), 0)
    if sys.stdout is None:
        reader, writer = os.pipe()
        os.close(reader)
        _move(writer, 1)
    if sys.stderr is None:
        _move(os.open(os.devnull, os.O_WRONLY), 2)
    if sys.stdout is None:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115


def reader_left(error: BaseException) -> bool:
    """Whether `error` only says that nobody reads stdout any more, as after `| head`."""
    if not isinstance(error, BrokenPipeError) or error.filename not in (None, "-", "stdout"):
        return False
    poll = select.poll()
    poll.register(1, select.POLLERR | select.POLLHUP)
    return bool(poll.poll(0))


def abandon_stdout() -> None:
    """After a failure, so that Python does not fail to flush it again as it exits."""
    _move(os.open(os.devnull, os.O_WRONLY), 1)


def abandon_stderr() -> None:
    """Once its terminal or its reader has gone, so that the job can go on without it."""
    _move(os.open(os.devnull, os.O_WRONLY), 2)


def _move(descriptor: int, to: int) -> None:
    if descriptor != to:
        os.dup2(descriptor, to)
        os.close(descriptor)
