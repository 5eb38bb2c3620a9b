"""Tells the rows of a matrix from the titles, headings and captions around them."""

import re
from itertools import groupby
from typing import NamedTuple

from hamstream.codes.limits import CodeError
from hamstream.codes.notation.bits import PUNCTUATION, only_bits
from hamstream.codes.notation.lines import ELLIPSIS, Line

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
