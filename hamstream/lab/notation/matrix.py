"""From a text to the rows of its matrix, and an account of what was left out."""

import re
from io import StringIO
from itertools import islice
from string import ascii_letters
from typing import NamedTuple

from hamstream.codes.matrices import MAX_LENGTH, CodeError
from hamstream.lab.notation.markup import (
    COMMENT,
    decode_text,
    only_bits,
    uncommented_output,
    with_truth_as_bits,
    without_calls,
    without_markup,
)
from hamstream.lab.notation.rows import (
    ELLIPSIS,
    Block,
    Line,
    blocks_of,
    cells_of,
    column_numbers,
    continues_columns,
    lines_of,
    looks_like_bits,
    trimmed,
)
from hamstream.units import counted

_MARK = re.compile(r"(?:[=:\u2192]|<-|->)$")
_BULLET = re.compile(r"\s*[-*+\u2022]\s[\W_]*")
_WORD = re.compile(r"[^\W\d_OolI]")  # those four letters may be slips for 0 and 1
_NOT_A_NUMBER = re.compile(r"(?i)#.*|nan?|n/a|none|null|-?inf")
_MATRIX_NAME = re.compile(r"\b[A-HJ-NP-Z](?![a-z])|\b[ghm]\b|(?i:matri|gen|check|parit|\bans\b)")
_CORNER = re.compile(r"(?i)rows?|index|idx|id|no?r?\.?|num(?:ber)?|i|#|unnamed|label|name")
_FIRST_CELL = re.compile(r"([01]+)(?![01])[^01]+")


def unlabelled(block: Block) -> tuple[list[Line], list[str]]:
    """The rows with only entries in their `bits`, and a few words on each kind of label."""
    rows = _numbered(block) or block.rows
    for row in rows:
        if not row.bits or ELLIPSIS.search(row.before[-40:] + row.after):
            raise row.stray()
    return rows, [*_before(rows, is_numbered=rows is not block.rows), *_after(rows)]


def _numbered(block: Block) -> list[Line] | None:
    """The rows without their numbers, if they are numbered. 0, 1 and 10 look like entries."""
    for first in (0, 1):
        rows = [_without_number(row, str(at)) for at, row in enumerate(block.rows, first)]
        if all(rows) and (_shows_numbers(block) or _has_corner(block)):
            return list(filter(None, rows))
    if block.above and all(len(cells_of(row.text)) > 1 for row in block.rows):
        # The labels are any numbers, but the heading has one cell fewer than each row.
        count = column_numbers(block.above[-1])
        if count and all(len(cells_of(row.text)) == count + 1 for row in block.rows):
            rows = [_without_number(row, cells_of(row.text)[0]) for row in block.rows]
            if all(rows) and len({cells_of(row.text)[0] for row in block.rows}) == len(rows):
                return list(filter(None, rows))
    return None


def _without_number(row: Line, number: str) -> Line | None:
    if re.fullmatch(rf"(?:[^\W\d]{{1,12}} )?0?{re.escape(number)}[.:]?", row.label):
        return row
    found = _FIRST_CELL.match(row.entries)
    if not found or found[1] not in (number, f"0{number}") or re.search(r"\d", row.before):
        return None
    rest = row.entries[found.end() :]
    return Line(row.number, row.before + found[0], rest, row.after, only_bits(rest))


def _shows_numbers(block: Block) -> bool:
    """Whether the first cells can only be numbers: one is 2 or more, or follows a word."""
    labels = [row.label for row in block.rows]
    if len(labels) > 1 and len(set(labels)) == 1 and labels[0].isalpha():
        return len(labels[0]) > 1
    is_listed = bool(re.match(r"[01]\)", block.rows[0].entries))
    return is_listed or any(label.rstrip(".:")[-1:].isdecimal() for label in labels)


def _has_corner(block: Block) -> bool:
    """Whether a heading shows that the first column holds no entries."""
    length = len(cells_of(block.rows[0].text))
    for heading in block.above[-2:]:
        cells = cells_of(heading.text)
        if len(cells) == length and _CORNER.fullmatch(cells[0]):
            return True
        numbers = [int(number) for number in re.findall(r"\d{1,4}", heading.text)]
        if length > 3 and numbers in (list(range(length - 1)), list(range(1, length))):
            return True
        is_set_in = heading.text[0] in ' \t,;|"\u2502\u2503' or cells[0][-1].isdecimal()
        are_names = all(cell[-1].isdecimal() or len(cell) == 1 for cell in cells)
        if length - 1 == (column_numbers(heading) or (is_set_in and are_names and len(cells))):
            return True
    return False


def _before(rows: list[Line], is_numbered: bool) -> list[str]:
    labelled = [row for row in rows if row.label and not _BULLET.fullmatch(row.before)]
    if not labelled:
        return []
    is_lettered = len(rows) > 2 and "".join(row.label for row in rows) in ascii_letters
    if not (is_numbered or (is_lettered and len(labelled) == len(rows))):
        for row in labelled:
            if not _is_label(row.label):
                raise row.stray()
    first, last = labelled[0], labelled[-1]
    if is_numbered or (len({row.label for row in labelled}) == len(rows) > 1):
        return [f"the row labels {_quoted(first.before)} to {_quoted(last.before)}"]
    if len(labelled) > 1 or not _names_matrix(first, rows):
        odd = labelled[1] if len(labelled) > 1 and first is rows[0] else first
        if not _MARK.search(odd.label) and len(odd.label) < 3:
            raise odd.stray()
        raise odd.error(
            f"unclear whether {_quoted(odd.before)} starts a row of the matrix or something else; "
            "expected one matrix, with a label on every row or on none"
        )
    return [f"the name {_quoted(first.before)}"]


def _is_label(label: str) -> bool:
    cells = cells_of(label)
    if _holds_entries(label, allowed=2 if _MARK.search(label) else 1):
        return False
    if _MARK.search(label):
        return bool(_WORD.search(label) or label.strip("01:= ->\u2192") or len(label) < 4)
    if "=" in label or not cells or _NOT_A_NUMBER.fullmatch(cells[-1]):
        return False
    return bool(_WORD.match(cells[0]) or re.fullmatch(r"\d+(?:st|nd|rd|th)|[a-zA-Z]\d+", cells[0]))


def _names_matrix(named: Line, rows: list[Line]) -> bool:
    if named is not rows[0]:  # books put the name beside the middle row
        is_set_in = all(len(row.before) >= len(named.before) - 2 for row in rows)
        return is_set_in and named.label.endswith("=")
    opened, closed = (sum(map(named.text.count, marks)) for marks in ("([{", ")]}"))
    spans_rows = opened > closed or len(rows) == 1 or rows[1].number == named.number
    is_marked = bool(_MARK.search(named.label))
    return (is_marked and spans_rows) or bool(_MATRIX_NAME.search(named.label))


def _after(rows: list[Line]) -> list[str]:
    tailed = [row for row in rows if row.tail]
    for row in tailed:
        cells = cells_of(row.tail)
        is_words = any(len(_WORD.findall(cell)) > 1 for cell in cells)
        is_label = len({other.tail for other in tailed[:3]}) > 1 and len(tailed) == len(rows)
        is_outside = row is rows[-1] and bool(re.match(r"\s*[)\]}]|\s+_|\s+\(", row.after))
        has_entries = _holds_entries(row.tail, allowed=1)
        is_entry = not cells or _NOT_A_NUMBER.fullmatch(cells[0])
        is_text = is_words or is_outside or (is_label and _WORD.search(row.tail))
        if has_entries or is_entry or not is_text or (cells[0][0].isdigit() and not is_outside):
            raise row.stray()
    if not tailed:
        return []
    more = " and the like" if len(tailed) > 1 else ""
    return [f"{_quoted(tailed[0].tail)}{more} after the entries"]


def _holds_entries(text: str, allowed: int) -> bool:
    """A label may hold a number or two that look like bits, but not a row."""
    cells = cells_of(text)
    is_long = any(len(cell) > 3 and looks_like_bits(cell) for cell in cells)
    return is_long or sum(not cell.strip("01") for cell in cells) > allowed


def _quoted(text: str) -> str:
    return repr(" ".join(trimmed(text).split())[:30])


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
    return [*named, f"{counted(more, 'more line')} of text"] if more > 0 else named


def _commented_rows(source: str, width: int) -> list[str]:
    for found in islice(COMMENT.finditer(source), 4 * MAX_LENGTH):
        if width <= len(only_bits(found[0])) > 2 and not re.search("[2-9]", found[0]):
            number = source.count("\n", 0, found.start()) + 1
            return [f"the bits in the comment on line {number}"]
    return []
