"""Keeps protected bytes away from the user's terminal, and passes them whole over a serial line."""

import os
from contextlib import AbstractContextManager, nullcontext

from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.disk.walk import is_character_device
from hamstream.result import refusal
from hamstream.system.serial_port import serial_port
from hamstream.system.terminal import is_own_terminal, raw_line


def line_only(fd: int, reason: str, cause: str) -> AbstractContextManager[None]:
    """Refuse the user's own terminal, and put any other in raw mode."""
    if is_own_terminal(fd):
        raise refusal(reason, cause)
    return raw_line(fd)


def binary_safe(output: Output) -> AbstractContextManager[None]:
    """As `line_only`, but a terminal that is stdout is refused too, since nobody has named it."""
    if output.path == "-" and os.isatty(output.fd):
        raise refusal("to-terminal", "will not write to a terminal")
    return line_only(output.fd, "to-terminal", "will not write to a terminal")


def refuse_terminal_input(source: Source) -> None:
    if os.isatty(source.fd):
        raise refusal("from-terminal", "will not read from a terminal")


def refuse_terminal_path(path: str) -> None:
    """As `refuse_terminal_input`, for an input that is yet to be opened."""
    if path == "-" or is_character_device(path):
        with Source(path) as source:
            refuse_terminal_input(source)


def at_speed(path: str | None, baud: int | None) -> AbstractContextManager[object]:
    """Hold a serial device at this speed, if one is asked for."""
    if baud is None:
        return nullcontext()
    if path is None or path == "-":
        raise ValueError("a speed in baud needs a serial device that is named")
    return serial_port(path, baud)
