"""From a text to the rows of its matrix, and an account of what was left out."""

import re
from io import StringIO
from itertools import islice
from typing import NamedTuple

from hamstream.codes.limits import MAX_LENGTH, CodeError
from hamstream.codes.notation.bits import decode_text, only_bits
from hamstream.codes.notation.calls import without_calls
from hamstream.codes.notation.labels import unlabelled
from hamstream.codes.notation.lines import Line, lines_of
from hamstream.codes.notation.markup import (
    COMMENT,
    uncommented_output,
    with_truth_as_bits,
    without_markup,
)
from hamstream.codes.notation.titles import (
    Block,
    blocks_of,
    cells_of,
    column_numbers,
    continues_columns,
)

_MOST_NAMED = 3
_SHORTEST_FLAT_LIST = 10
_EMPTY_CELL = re.compile(r"([,;&\t|]) *\1")


class ParsedMatrix(NamedTuple):
    rows: list[str]
    """All of one length."""
    left_out: list[str]
    """A few words on each title, label or comment that might have been taken for entries."""


def parse_matrix(data: bytes) -> ParsedMatrix:
    """The one matrix in `data`. Anything else raises `CodeError`, which says what is unclear.

    >>> parse_matrix(b"Two checks\\r\\nH = [1 1 0; 1 0 1];\\r\\n")
    ParsedMatrix(rows=['110', '101'], left_out=["line 1 ('Two checks')", "the name 'H ='"])
    """
    source = uncommented_output(decode_text(data))
    text, shape = without_calls(without_markup(source))
    blocks, below = blocks_of(lines_of(with_truth_as_bits(text)))
    lines, labels = _joined(blocks)
    if shape.rows or shape.columns:
        written = [line.bits for line in lines]
    elif len(lines) == 1:
        has_heading = any(_heads(line, lines[0]) for line in blocks[0].above)
        written = _rows_side_by_side(lines[0], has_heading or "[[" in text or ";" in text)
    else:
        written = _rows_of_one_length(lines)
    rows = shape.arrange(written)
    if max(len(rows), len(rows[0])) > MAX_LENGTH:
        problem = "too many rows" if len(rows) > MAX_LENGTH else "the rows are too long"
        raise CodeError(f"{problem}; expected at most {MAX_LENGTH} rows of {MAX_LENGTH} bits")
    titles = [line for block in blocks for line in block.above] + below
    left_out = [*_named(titles, source), *labels, *_commented_rows(source, len(rows[0]))]
    return ParsedMatrix(rows, left_out)


def _joined(blocks: list[Block]) -> tuple[list[Line], list[str]]:
    """The rows of all blocks, if a console or a page break parted them, and their labels."""
    rows, labels = unlabelled(blocks[0])
    headings = {line.text for line in blocks[0].above}
    for block in blocks[1:]:
        more, _ = unlabelled(block)
        same_labels = [row.label for row in more] == [row.label for row in rows]
        is_repeat = [row.bits for row in more] == [row.bits for row in rows]
        is_heading = any(_heads(line, more[0]) for line in block.above)
        if same_labels and (continues_columns(block) or (rows[-1].label and is_heading)):
            _rows_of_one_length(rows)
            _rows_of_one_length(more)
            rows = [row._replace(bits=row.bits + m.bits) for row, m in zip(rows, more, strict=True)]
        elif is_repeat:  # a console's echo of what was typed
            continue
        elif is_heading and all(line.text in headings for line in block.above):
            rows = rows + more
        else:
            raise block.above[0].error(
                f"unclear whether the rows below {block.above[0].text.strip()[:30]!r} belong "
                "with those above it; expected one matrix, with no text between its rows"
            )
    return rows, labels


def _heads(line: Line, row: Line) -> bool:
    """Whether `line` has a name or a number for each entry of `row`, and perhaps for its label."""
    count = column_numbers(line) or len(cells_of(line.text))
    return count - len(row.bits) in (0, bool(row.label))


def _rows_of_one_length(lines: list[Line]) -> list[str]:
    first = lines[0]
    for count, line in enumerate(lines, 1):
        if len(line.bits) != len(first.bits):
            problem = f"row {count} has length {len(line.bits)}; expected {len(first.bits)}"
            raise line.error(f"{problem}, like row 1 on line {first.number}")
    if gapped := next((line for line in lines if _EMPTY_CELL.search(line.entries)), None):
        layouts = {line.entries.replace("1", "0").replace(" ", "") for line in lines}
        if len(layouts) > 1:
            raise gapped.error("a cell is empty; expected 0 or 1 in each")
    if len(_groups(first.entries, ",")) > 1 and len(_groups(first.entries, ",")[0]) > 4:
        raise first.error("unclear whether the commas part rows; expected one row on each line")
    return [line.bits for line in lines]


def _rows_side_by_side(line: Line, is_one_row: bool) -> list[str]:
    """The rows in a single line, as in `1101 0111` or `1 1 0 1, 0 1 1 1`."""
    for gap, fewest in ((",", 2), (r"\s\s|\t", 2), (r"\s", 2), (r"\|", 3)):  # one bar is [I | P]
        if len(groups := _groups(line.entries, gap)) >= fewest:
            return groups
    is_ragged = len(runs := re.findall("[01]+", line.entries)) > 1 and min(map(len, runs)) > 1
    is_flat = len(line.bits) >= _SHORTEST_FLAT_LIST and "0" in line.bits and not is_one_row
    if is_ragged or is_flat:
        raise line.error(
            f"unclear where the rows of these {len(line.bits)} bits end; expected rows of one "
            "length, each on its own line, or [[...]] around a single row"
        )
    return [line.bits]


def _groups(entries: str, gap: str) -> list[str]:
    """The parts between gaps, if they all have the same number of bits, and more than one."""
    groups = [bits for bits in map(only_bits, re.split(gap, entries)) if bits]
    return groups if len(set(map(len, groups))) == 1 and len(groups[0]) > 1 else []


def _named(titles: list[Line], source: str) -> list[str]:
    numbers = sorted({line.number for line in titles})
    named = []
    for number in numbers[:_MOST_NAMED]:
        typed = " ".join(next(islice(StringIO(source), number - 1, None), "")[:200].split())
        named.append(f"line {number} ('{typed if len(typed) <= 32 else typed[:29] + '...'}')")
    more = len(numbers) - _MOST_NAMED
    return [*named, f"{more} more line{'s' * (more > 1)} of text"] if more > 0 else named


def _commented_rows(source: str, width: int) -> list[str]:
    for found in islice(COMMENT.finditer(source), 4 * MAX_LENGTH):
        if width <= len(only_bits(found[0])) > 2 and not re.search("[2-9]", found[0]):
            number = source.count("\n", 0, found.start()) + 1
            return [f"the bits in the comment on line {number}"]
    return []
