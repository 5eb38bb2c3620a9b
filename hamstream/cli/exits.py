"""Exit codes, and which failure earns which."""

from collections.abc import Iterable
from enum import IntEnum

from hamstream.report import UncorrectableError


class Exit(IntEnum):
    RIGHT = 0
    LOST = 1
    USAGE = 2
    REPAIRABLE = 3
    FAILED = 4
    INTERRUPTED = 130


class UsageError(Exception):
    """The command line asks for something impossible. Shown as one line, with exit code 2."""


def exit_for(error: BaseException) -> Exit:
    if isinstance(error, UsageError):
        return Exit.USAGE
    return Exit.LOST if isinstance(error, UncorrectableError) else Exit.FAILED


def worst(codes: Iterable[Exit]) -> Exit:
    order = (Exit.RIGHT, Exit.REPAIRABLE, Exit.FAILED, Exit.USAGE, Exit.LOST)
    return max(codes, key=order.index, default=Exit.RIGHT)
