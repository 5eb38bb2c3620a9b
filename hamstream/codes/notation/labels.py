"""Checks that what stands beside the rows of a block only names them."""

import re
from string import ascii_letters

from hamstream.codes.notation.bits import only_bits
from hamstream.codes.notation.lines import ELLIPSIS, Line, trimmed
from hamstream.codes.notation.titles import Block, cells_of, column_numbers, looks_like_bits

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
