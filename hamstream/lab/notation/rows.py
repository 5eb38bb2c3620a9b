"""Cuts a text into lines, and tells the rows of a matrix from the titles around them."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from hamstream.codes.matrices import MAX_LENGTH, CodeError
from hamstream.lab.notation.markup import (
    PUNCTUATION,
    ROW_END,
    SOFT_BREAK,
    only_bits,
    stray_character,
)

_MOST_LINES = 4 * MAX_LENGTH
_LONGEST_LINE = 64 * MAX_LENGTH
_LONGEST_LABEL = 4000

ELLIPSIS = re.compile(r"\. ?\. ?\.|[\u2026\u22ef\u22f1]")
_GAP = r"""[\s,"'&|]"""
_BRACKETED = rf"[\[({{](?={_GAP}*+[01]{_GAP}*+[01])[01{_GAP[1:-1]}]*+[\])}}]"
_BRACKETED_ROW = re.compile(_BRACKETED)
_BEFORE_ANOTHER_ROW = re.compile(
    rf"""{_BRACKETED}(?=[\s,\])}}]{{0,200}}+(?:[\w"' ]{{1,20}}[=:]\s{{0,80}})?[\[({{])"""
)
_OTHER_ROW_ENDS = re.compile(
    r"""\\(?![{}|])|/(?:(?<=[01] /) (?=[01])|(?<=[01]{5}/)(?=[01]{5}))"""
    r"""|,(?<=[01]{2}["'],)(?=\s{0,80}["'][01]{2})(?![^\n]{0,400}["'][2-9])"""
    r"""|,(?<=[01]{3},)(?= ?[a-zA-Z]\w{0,9} ?[=:])"""
)
_PARTITION = re.compile(r"[:\u22ee\u00a6](?:(?<=[01] .)|(?<=[01][ ,][01].)|(?<=& .)|(?<=&.))")
_CONTENT = re.compile(r"[^\W_]|\. ?\. ?\.|[\u2026\u22ee\u22ef\u22f1]")
_LINE = re.compile(r"\S[^\n]*")
_LONE_BIT = re.compile(r"""(?:^|;)[\s"\[]{0,9}[01][\s"\]]{0,9}(?:;|$)""")
_RUN = re.compile(rf"(?<![\w.^+\-\u2212/])[01](?:[01{PUNCTUATION}]*[01])?(?![^\W_]|[./^-]\d)")
_EDGE = re.compile(f"[{PUNCTUATION}]*")
_ROW_LABEL = re.compile(r"\W*[a-zA-Z]{1,9}[ _]?\d{1,4}\b")
_STRAY = re.compile(f"[^01{PUNCTUATION}]")


class Line(NamedTuple):
    """A piece of text that could be one row. `entries` is its longest stretch of bits."""

    number: int
    before: str
    entries: str
    after: str
    bits: str

    @property
    def text(self) -> str:
        return self.before + self.entries + self.after

    @property
    def label(self) -> str:
        return trimmed(self.before)

    @property
    def tail(self) -> str:
        return trimmed(self.after.rstrip(". "))

    def error(self, problem: str) -> CodeError:
        return CodeError(f"line {self.number}: {problem}")

    def stray(self) -> CodeError:
        """The error for a row with something in it that is no entry."""
        if ELLIPSIS.search(self.text) or self.text.strip(" &\u22ee") == "":
            return self.error("entries are left out at the dots; expected the whole matrix")
        start = max(self.before.rfind("="), self.before.rfind(":")) + 1
        if not start and (label := _ROW_LABEL.match(self.text)):
            start = label.end()
        found = _STRAY.search(self.text, start) or _STRAY.search(self.text)
        return self.error(stray_character(found[0] if found else self.text[0]))


def lines_of(text: str) -> list[Line]:
    """The pieces that hold a letter or a digit. Rules and bare brackets are passed over."""
    lines: list[Line] = []
    for count, (number, piece) in enumerate(_pieces(text)):
        if count > 4 * _MOST_LINES or len(lines) == _MOST_LINES:
            raise CodeError(f"too many lines; expected at most {MAX_LENGTH} rows")
        if len(piece) > _LONGEST_LINE and _CONTENT.search(piece):
            raise CodeError(f"line {number}: too long; expected rows of at most {MAX_LENGTH} bits")
        if _CONTENT.search(piece):
            lines.append(_line(number, piece.replace(SOFT_BREAK, " ")))
    return lines


def trimmed(text: str) -> str:
    """`text` without punctuation at either end."""
    for _ in range(2):
        edge = _EDGE.match(text)
        text = text[edge.end() if edge else 0 :][::-1]
    return text


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    text = _joined_within_brackets(text)
    number, counted = 1, 0
    for found in _LINE.finditer(text):
        start = text.rfind("\n", counted, found.start()) + 1
        number += text.count("\n", counted, start) + text.count(SOFT_BREAK, counted, start)
        counted, line = start, text[start : found.end()]
        if ";" in line and _semicolons_end_rows(line):
            line = line.replace(";", ROW_END)
        line = _BEFORE_ANOTHER_ROW.sub(rf"\g<0>{ROW_END}", line, _MOST_LINES)
        passed = number
        for piece in _OTHER_ROW_ENDS.sub(ROW_END, line).split(ROW_END, 4 * _MOST_LINES):
            leading = len(piece) - len(piece.lstrip())
            yield passed + piece.count(SOFT_BREAK, 0, leading), piece
            passed += piece.count(SOFT_BREAK)


def _joined_within_brackets(text: str) -> str:
    """Where each row has its own brackets, a long one may run over several lines."""
    first = _BRACKETED_ROW.search(text)
    if not first or not (_BRACKETED_ROW.search(text, first.end()) or "[[" in text):
        return text

    def join(found: re.Match[str]) -> str:
        is_named = text[max(found.start() - 9, 0) : found.start()].rstrip().endswith(("=", "<-"))
        return found[0] if is_named else found[0].replace("\n", SOFT_BREAK)

    return _BRACKETED_ROW.sub(join, text, _MOST_LINES)


def _semicolons_end_rows(line: str) -> bool:
    """They do in `1 0;0 1`. In `1;0;1` and `r1;101` they part cells, as in a spreadsheet."""
    return not _LONE_BIT.search(line) and bool(_RUN.search(line, 0, line.index(";")))


def _line(number: int, text: str) -> Line:
    if ":" in text or not text.isascii():
        text = _PARTITION.sub(lambda found: _partition(text, found.start()), text, 9)
    best, start, end = "", len(text), len(text)
    for found in _RUN.finditer(text):
        if found.start() > _LONGEST_LABEL:
            break
        if len(bits := only_bits(found[0])) >= len(best):
            best, (start, end) = bits, found.span()
    return Line(number, text[:start], text[start:end], text[end:], best)


def _partition(text: str, at: int) -> str:
    """A colon after several bits parts a row, as in [I : P]. After one number it ends a label."""
    runs = _RUN.findall(text, max(at - _LONGEST_LABEL, 0), at)
    return "|" if runs and len(only_bits(runs[-1])) > 2 else text[at]


_CELL = re.compile(f"(?:[^{PUNCTUATION}:=]|(?<=\\w)_)+")
_LETTER = re.compile(r"[^\W\d_]")
_SIZE_OR_DATE = re.compile(
    r"(?=[01, x\u00d7(\[]{0,12}[2-9])"
    r"(?:[(\[]\d{1,4}, ?\d{1,4}(?:, ?\d{1,2})?[)\]]|\b\d{1,4} ?[x\u00d7] ?\d{1,4}\b)"
    r"|\b\d{1,4}([-/.])\d\d?\1\d{2,4}\b(?![-/.]\d)|\b\d\d?:\d\d(?::\d\d)?\b"
)
_LOOKALIKES = str.maketrans("OolI", "0011")
_MORE_COLUMNS = re.compile(r"\s*Columns? \d+(?: (?:through|to|and) \d+)?:?\s*")
_BUILDER = re.compile(
    r"\b(?:eye|identity\w{0,9}|diag|[hv]stack|concat\w{0,9}|augment|block\w{0,9}|cbind|horzcat)\(",
    re.IGNORECASE,
)
_CHANGE = re.compile(r"[)\]] ?(?:[-+^]?=|<-)|(?:=|<-) ?\w{0,20}\[")


class Block(NamedTuple):
    """Rows that stand together, and the text above them."""

    above: list[Line]
    rows: list[Line]


def cells_of(text: str) -> list[str]:
    return _CELL.findall(text)


def looks_like_bits(cell: str) -> bool:
    """Whether `cell` is bits, perhaps with a slip. Names such as I, d10 and p11 are not."""
    if re.fullmatch(r"I|[^\dOol]\d{2,3}", cell):
        return False
    slips = len(cell) - len(only_bits(cell.translate(_LOOKALIKES)))
    return 2 * slips < len(cell) and (bool(only_bits(cell)) or not slips)


def column_numbers(line: Line) -> int:
    """How many columns a heading such as `row, 1, 2, 3` numbers; 0 if it is no such heading."""
    cells = cells_of(line.text)
    if len(cells) == 1 and len(cells[0]) > 2 and cells[0] in "0123456789" * 30:
        return len(cells[0])
    while cells and not cells[0].isdecimal():
        del cells[0]
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 5 for cell in cells):
        return 0
    numbers = list(map(int, cells))
    counts_up = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    counts_down = numbers == list(range(numbers[0], numbers[-1] - 1, -1)) and len(cells) > 3
    return len(cells) if (counts_up or counts_down) and "".join(cells).strip("01") else 0


def blocks_of(lines: list[Line]) -> tuple[list[Block], list[Line]]:
    """The blocks of rows, and the text below the last."""
    width = max((len(line.bits) for line in lines), default=0)
    blocks, text = [], list[Line]()
    for are_rows, group in groupby(lines, lambda line: _could_be_row(line, width)):
        if are_rows:
            blocks.append(Block(text, list(group)))
            text = []
        else:
            text = list(group)
    if not any(row.bits for block in blocks for row in block.rows):
        if blocks:
            raise blocks[0].rows[0].stray()
        raise CodeError("no matrix found; expected rows of 0 and 1")
    _refuse_code(blocks[0], [blocks[-1].rows[-1], *text])
    return blocks, text


def continues_columns(block: Block) -> bool:
    """Whether a console put these rows here because its lines were too short for them."""
    heading = block.above[-1]
    return bool(_MORE_COLUMNS.fullmatch(heading.text)) or heading.text.strip().isdecimal()


def _could_be_row(line: Line, width: int) -> bool:
    """Generous, so that a row with a slip in it is refused and cannot pass for a title."""
    if len(line.bits) == width and not line.label and not line.tail:
        return width > 0
    if column_numbers(line) or _MORE_COLUMNS.fullmatch(line.text):
        return False
    cells = cells_of(_SIZE_OR_DATE.sub(" ", line.text))
    if not _LETTER.search(line.text):
        is_size = len(cells) == 2 and str(width) in cells and width > 1 and "0" not in cells
        is_number = len(cells) == 1 and len(cells[0]) < min(width - 1, 5) and not line.bits
        return bool(cells) and not (is_size and len(line.bits) < width - 1) and not is_number
    if len(cells) > 1 and len(line.bits) == width > 1:
        return True
    if len(run := "".join(cells)) == width == len(only_bits(run)) + 1 > 4:
        return True
    lone = sum(cell in ("0", "1") for cell in cells)
    if lone >= 3 or (lone == 2 and len(cells) == width):
        return True
    count = sum(len(cell) for cell in cells if looks_like_bits(cell))
    return count >= max(width - 2, 3) and count * 3 > len(cells)


def _refuse_code(first: Block, below: list[Line]) -> None:
    """The bits may be only a part of the matrix, which the text goes on to build or change."""
    start = first.rows[0]
    head = " ".join([*(line.text for line in first.above[-20:]), start.before])[-2000:]
    opened = []
    for found in re.finditer(r"([^\W\d][\w.]{0,40})?[(\[]|[)\]]", head):
        if found[0][-1] in "([":
            opened.append(found)
        elif opened:
            opened.pop()
    calls = [found[1] for found in opened if len(found[1] or "") > 1]
    inside = head[opened[0].start() :] if opened else start.before
    if calls or _BUILDER.search(inside):
        raise start.error(_not_run(calls[0] if calls else inside))
    for line in below:
        text = line.after if line is below[0] else line.text
        is_computed = line is below[0] and re.search(r"[)\]] ?(?:[-+*@\[]|\.\w)", text)
        if is_computed or _BUILDER.search(text) or _CHANGE.search(text):
            raise line.error(_not_run(text))
        if ELLIPSIS.match(text.strip()):
            raise line.stray()


def _not_run(code: str) -> str:
    shown = code.strip(" )],;")[:30]
    return f"unclear what {shown!r} does to the matrix; expected the finished rows, not code"
