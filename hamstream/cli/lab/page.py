"""Text that fits 80 columns: sections, tables, labelled lines, matrices and words."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import compress

from hamstream.cli.messages import printable, say
from hamstream.codes import LinearCode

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


def numbered(noun: str, numbers: Sequence[object]) -> str:
    """`row 1`, `rows 1 and 2`."""
    return f"{noun}s {listed(numbers)}" if len(numbers) > 1 else f"{noun} {listed(numbers)}"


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


WIDEST = 26
"""Longer words are printed without spaces or a ruler, which would not fit."""
_BLOCK = 64


def matrix(rows: Sequence[str], indent: str = "  ") -> list[str]:
    """A matrix too wide for the page goes in blocks of columns, which the lab can read back."""
    length = len(rows[0])
    if len(indent) + length <= WIDTH:
        return [indent + (" ".join(row) if length <= 32 else row) for row in rows]
    lines = []
    for start in range(0, length, _BLOCK):
        lines.append(f"{indent}Columns {start + 1} to {min(start + _BLOCK, length)}")
        lines += [indent + row[start : start + _BLOCK] for row in rows]
    return lines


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


def roles(code: LinearCode) -> list[str]:
    """`d2` for the second message bit, `p4` for parity at position 4; empty if G mixes them."""
    if code.data_positions is None:
        return []
    data = {position: f"d{number}" for number, position in enumerate(code.data_positions, 1)}
    return [data.get(position, f"p{position}") for position in range(1, code.length + 1)]


def line(label: str, cells: Collection[str], remark: str = "") -> str:
    """One cell under each position, and then a remark of up to 14 characters."""
    step = _step(len(cells))
    return labelled(label, f"{''.join(cell.ljust(step) for cell in cells)[: 1 - step]}   {remark}")


def ruler(code: LinearCode) -> list[str]:
    """The heading for `word_lines`. Where it is tight, a position is written downwards."""
    if code.length > WIDEST:
        return []
    step, numerals, names = _step(code.length), _numerals(code.length), roles(code)
    if any(len(name) >= step for name in names):
        names = [name[0] for name in names]
    rows = [("position", numerals), ("bit", names)]
    if step == 2:
        rows[:1] = ("", [at[:-1] for at in numerals]), ("position", [at[-1] for at in numerals])
    return [labelled(label, "".join(at.ljust(step) for at in row)) for label, row in rows if row]


def word_lines(label: str, word: str, marked: Collection[int] = ()) -> list[str]:
    """A word with a caret under each marked position or, if it is long, brackets around it."""
    if len(word) > WIDEST:
        bits = (f"[{bit}]" if at in marked else bit for at, bit in enumerate(word, 1))
        return [labelled(label, "".join(bits))]
    carets = line("", ["^" if at in marked else "" for at in range(1, len(word) + 1)])
    return [line(label, word), carets] if marked else [line(label, word)]


def _step(length: int) -> int:
    return 3 if length < 10 else 4 if length <= 13 else 3 if length <= 18 else 2


@cache
def _numerals(count: int) -> list[str]:
    """Written once, since a dense matrix lists half a million positions."""
    return [str(number) for number in range(1, count + 1)]
