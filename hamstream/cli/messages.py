"""Lines for people, on stderr."""

import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress

from hamstream.report import Range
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


def exact_size(size: int) -> str:
    rounded = format_size(size)
    return rounded if size < 1024 else f"{rounded} ({size:,} bytes)"


def print_table(title: str, rows: Iterable[tuple[str, str]]) -> None:
    """On stdout, since it is what was asked for."""
    lines = [title, *(f"  {name:9}{text}" for name, text in rows)]
    print("\n".join(map(printable, lines)), flush=True)


def complain(line: str) -> None:
    say(f"hamstream: {line}")


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    if 0xDC80 <= ord(character) <= 0xDCFF:
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


_CLEAN, _CORRECTED, _LOST = ".", "+", "X"


def draw_map(size: int, mendable: Iterable[Range], lost: Iterable[Range], word: str) -> list[str]:
    """The strip that --map draws. `word` is what its legend calls the `mendable` ranges."""
    width = min(max(shutil.get_terminal_size().columns - 2, 20), 100)
    scale, strip = max(size, 1), [_CLEAN] * width
    for mark, ranges in ((_CORRECTED, mendable), (_LOST, lost)):
        for offset, length in ranges:
            first = min(offset * width // scale, width - 1)
            stop = min(max(-(-(offset + length) * width // scale), first + 1), width)
            strip[first:stop] = mark * (stop - first)
    legend = f"{_CLEAN} clean   {_CORRECTED} {word}   {_LOST} lost"
    return [f"[{''.join(strip)}]", f" 0 to {format_size(size)}:   {legend}"]
