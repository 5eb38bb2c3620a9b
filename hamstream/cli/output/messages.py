"""Lines for people, on stderr."""

import os
import sys
from contextlib import suppress

from hamstream.system.terminal import abandon_stderr
from hamstream.units import format_size


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes escaped, so that it stays text."""
    return "".join(map(_escaped, text))


def fitted(line: str) -> str:
    """`line` as printable text. On a terminal it is broken between words, and not inside one."""
    line = printable(line)
    with suppress(OSError):
        if len(line) > (width := os.get_terminal_size(2).columns) > 20:
            import textwrap

            return textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False)
    return line


def say(line: str) -> None:
    if sys.stderr is not None:
        try:
            sys.stderr.write(f"{fitted(line)}\n")  # in one piece, as others may share the terminal
            sys.stderr.flush()
        except OSError:  # a closed stderr must not fail the job that it describes
            abandon_stderr()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def exact_size(size: int) -> str:
    rounded = format_size(size)
    return rounded if size < 1024 else f"{rounded} ({size:,} bytes)"


def complain(line: str) -> None:
    say(f"hamstream: {line}")


def explain(error: BaseException, subject: str | None = None) -> str:
    """The cause of `error`, after the name of the file it concerns."""
    cause = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        cause = error.strerror
        if isinstance(error.filename, str | bytes):
            subject = os.fsdecode(error.filename)
    return cause if subject is None else f"{subject}: {cause}"


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    if 0xDC80 <= ord(character) <= 0xDCFF:
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()
