"""Plain-text layout: tables, lists of positions, and words under a ruler."""

import json
import re
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from itertools import compress

from hamstream.codes import LinearCode

WIDEST_GRID = 24
"""Longer words are printed without spaces or a ruler, which would not fit a terminal."""
_LABEL_WIDTH = 11


def print_sections(*sections: Iterable[str]) -> None:
    """Print lists of lines, with a blank line between those that are not empty."""
    print("\n\n".join(filter(None, map("\n".join, sections))))


def print_json(facts: object) -> None:
    print(json.dumps(facts))


def labelled(label: str, text: object) -> str:
    return f"{label:<{_LABEL_WIDTH}}{text}".rstrip()


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Columns aligned left. The last is not padded, so it may be long."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def matrix(rows: Sequence[str], indent: str = "  ") -> list[str]:
    gap = " " if len(rows[0]) <= 32 else ""
    return [indent + (gap.join(row) if gap else row) for row in rows]


def listed(items: Iterable[object]) -> str:
    """`1`, `1 and 2`, `1, 2 and 3`."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def ones_of(row: str) -> str:
    """The positions of the ones in `row`, long runs as ranges: `1, 3, 8-15`."""
    parts: list[str] = []
    numerals, start = _numerals(len(row)), 0
    for index, piece in enumerate(re.split("(11111111+)", row)):
        end = start + len(piece)
        if index % 2:
            parts.append(f"{start + 1}-{end}")
        else:
            parts += compress(numerals[start:end], piece.encode().replace(b"0", b"\0"))
        start = end
    return ", ".join(parts)


@cache
def _numerals(count: int) -> list[str]:
    """Written once, since a dense matrix lists half a million positions."""
    return [str(number) for number in range(1, count + 1)]


def roles(code: LinearCode) -> list[str]:
    """`d2` for the second message bit, `p4` for parity at position 4; empty if G mixes them."""
    if code.data_positions is None:
        return []
    data = {position: f"d{number}" for number, position in enumerate(code.data_positions, 1)}
    return [data.get(position, f"p{position}") for position in range(1, code.length + 1)]


def grid_line(label: str, cells: Collection[str]) -> str:
    width = 3 if len(cells) < 10 else 4
    return labelled(label, "".join(cell.ljust(width) for cell in cells))


def ruler(code: LinearCode) -> list[str]:
    """The heading for `word_lines`."""
    if code.length > WIDEST_GRID:
        return []
    positions = grid_line("position", _numerals(code.length))
    return [positions, grid_line("bit", names)] if (names := roles(code)) else [positions]


def word_lines(label: str, word: str, marked: Collection[int] = ()) -> list[str]:
    """A word with a caret under each marked position or, if it is long, brackets around it."""
    if len(word) > WIDEST_GRID:
        bits = (f"[{bit}]" if at in marked else bit for at, bit in enumerate(word, 1))
        return [labelled(label, "".join(bits))]
    carets = grid_line("", ["^" if at in marked else "" for at in range(1, len(word) + 1)])
    return [grid_line(label, word), carets] if marked else [grid_line(label, word)]
