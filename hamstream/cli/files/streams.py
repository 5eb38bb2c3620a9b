"""Where a command's data comes from and goes, and what must not reach a terminal."""

import os
import stat
from contextlib import AbstractContextManager, nullcontext, suppress

from hamstream.cli.exits import UsageError
from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.system.terminal import is_own_terminal, raw_line


def settle_streams(
    files: list[str] | None, output: str | None, report: str | None
) -> tuple[list[str], str | None]:
    """The inputs and the output, with stdin and stdout standing in for those not named."""
    paths = files or ["-"]
    if output == "":
        raise UsageError("-o needs a name")
    if output is None and paths == ["-"]:
        output = "-"
    if report == "-" and (output == "-" or (output is None and "-" in paths)):
        raise UsageError("--report - needs stdout, which carries the data; send that to -o PATH")
    return paths, output


def binary_safe(output: Output) -> AbstractContextManager[None]:
    """Refuse the user's terminal. A serial line that was named gets every byte unchanged."""
    refusal = "will not write to a terminal; name a file with -o, or use a pipe"
    if output.path == "-" and os.isatty(output.fd):
        raise UsageError(refusal)
    return line_only(output.fd, refusal)


def line_only(fd: int, refusal: str) -> AbstractContextManager[None]:
    """Refuse the user's own terminal, and put any other in raw mode."""
    if is_own_terminal(fd):
        raise UsageError(refusal)
    return raw_line(fd)


def at_speed(path: str | None, baud: int | None) -> AbstractContextManager[object]:
    """Hold a serial device at this speed, if one is asked for."""
    if baud is None:
        return nullcontext()
    if path in (None, "-"):
        raise UsageError("--baud needs a serial device that is named")
    from hamstream.system.serial_port import serial_port  # pyserial is slow to load

    return serial_port(str(path), baud)


def refuse_terminal_input(source: Source) -> None:
    if os.isatty(source.fd):
        raise UsageError("will not read from a terminal; name a file, or use a pipe or --live")


def refuse_terminal(path: str) -> None:
    """As `refuse_terminal_input`, for an input that is yet to be opened."""
    with suppress(OSError):
        if path == "-" or stat.S_ISCHR(os.stat(path).st_mode):
            with Source(path) as source:
                refuse_terminal_input(source)
