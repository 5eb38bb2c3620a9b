"""Lines for people, on stderr."""

import os
import sys
from contextlib import suppress


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes escaped, so that it stays text."""
    return "".join(map(_escaped, text))


def say(line: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):  # a closed stderr must not fail the job that it describes
            print(printable(line), file=sys.stderr, flush=True)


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
