"""Text that fits 80 columns: sections, tables and labelled lines."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence

from hamstream.cli.output.messages import printable, say

WIDTH = 80
LABEL_WIDTH = 11

_LABEL = re.compile(r" *(?:\S.{0,20}?  +(?=\S))?")


def sections(*parts: Iterable[str]) -> str:
    """Lists of lines, folded to fit, with a blank line between those that are not empty."""
    texts = ("\n".join(piece for line in part for piece in _folded(line)) for part in parts)
    return "\n\n".join(filter(None, texts))


def print_sections(*parts: Iterable[str]) -> None:
    print(sections(*parts))


def say_sections(*parts: Iterable[str]) -> None:
    """The same on stderr, for what is not the result."""
    for line in sections(*(map(printable, part) for part in parts)).split("\n"):
        say(line)


def print_json(facts: object) -> None:
    print(json.dumps(facts))


def labelled(label: str, text: object) -> str:
    return f"{label:<{LABEL_WIDTH}}{text}".rstrip()


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Columns aligned left. The last is not padded, so it may be long."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def listed(items: Iterable[object]) -> str:
    """`1`, `1 and 2`, `1, 2 and 3`."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _folded(line: str) -> Iterator[str]:
    """A long line goes on below its text, clear of its label. textwrap is too slow for a matrix."""
    if len(line) <= WIDTH:
        yield line
        return
    label = found[0] if (found := _LABEL.match(line)) else ""
    room, text = WIDTH - len(label), line[len(label) :]
    if " " not in text and len(text) <= WIDTH - 2:  # a word of 72 bits stays in one piece
        yield from (label.rstrip(), f"  {text}")
        return
    for piece in re.findall(rf"\S.{{0,{room - 1}}}(?= |$)|\S{{{room}}}", text):
        yield (label + piece).rstrip()
        label = " " * len(label)
