"""Standard streams that are closed, or whose reader has left."""

import os
import select
import sys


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
