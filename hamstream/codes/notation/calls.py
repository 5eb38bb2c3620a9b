"""Takes out the constructors around a matrix, and keeps what they say of its shape.

Nothing is evaluated. A call that could change the entries stays in the text, and is refused later.
"""

import re
from typing import NamedTuple

from hamstream.codes.limits import CodeError
from hamstream.codes.matrices import transposed
from hamstream.codes.notation.markup import SOFT_BREAK

_MOST_CALLS = 10_000
_LIST = r"(?:c|list|range)?[(\[](?:[^()\[\]]|\([^()]{0,200}\)){0,400}[)\]]"
_KEYWORD = re.compile(
    r"(?:,|(?<=\())\s{0,80}(dtype|order|n(?:row|col)s?|byrow|\.?[dD]im(?:names)?|shape|sparse|storage|columns"
    rf"|index|(?:base_)?ring|device|copy) ?= ?({_LIST}|[\w.<'\"]{{1,30}}(?:\(\w{{1,9}}\))?)"
)
# As in matrix(GF(2), 4, 7, [...]) and MatrixSpace(GF(2), 4, 7).
_LEADING = re.compile(
    r"[mM]atrix(?:Space)?\(((?:\s{0,80}[\w.]{1,30}(?:\(\w{1,9}\))?\s{0,8},){1,3}+"
    r"(?=\s{0,80}[\[(])|\s?[A-Z][\w()]{0,20}, ?\d{1,4}, ?\d{1,4}(?=\)))"
)
_TRAILING = re.compile(r"[)\]]((?:\s{0,8},\s{0,80}[\w.]{1,20}){1,3})(?=\s{0,80}\))")
_RESHAPE = re.compile(r"\.reshape\([(\[]?(-?\d{1,4}), ?(-?\d{1,4})[)\]]?\)")
_FIELD = re.compile(r"GF\((\d{1,9})\)(?=[,(])")
_HARMLESS = re.compile(
    r"\.(?:astype|view)\([\w.'\"]{1,20}\)|\.tolist\(\)|\.change_ring\(GF\(2\)\)"
    r"|\* ?(?:One\(GF|Z)\(2\)+|new \w{1,9}\[\]\[\]|(?<=\]) ?- ?'0'"
)
_TURNED = re.compile(
    r"(?<=[)\] ])(?:\.T\b|\.transpose\(\)|\^T\b|\u1d40)|(?<=[)\]])\.?'(?= ?(?:;|$))"
    r"|\b(?:(?:np\.)?[tT]ranspose|t|cbind|column_matrix)(?=[(\[])"
    r"|(?<=DataFrame\()(?=\{)",  # whose lists are columns
    re.MULTILINE,
)
_CONSTRUCTOR = re.compile(
    r"\b(?:\w{1,20}\.){0,3}(?:(?i:\w{0,20}(?:array|matrix|matrixspace|tensor|frame|form)|mat|vector"
    r"|gf2?|c|rbind|list|structure|logical|bool|double|sparse|field|mod|print|u?int\d{0,2})"
    r"|[A-Z][A-Z\d]{0,3}(?=\(\s{0,80}\[)|(?:Linear|Block)Code)"
    r"(?:\(2\)(?=\())?(?:\((?:data ?= ?)?|(?<=[a-z\d]{3})\[)"
)


class MatrixShape(NamedTuple):
    """What the calls say. A size of 0 is one that they leave open."""

    rows: int = 0
    columns: int = 0
    by_column: bool = False
    turned: bool = False

    def arrange(self, written: list[str]) -> list[str]:
        rows = self._filled(written) if self.rows or self.columns else written
        # A wide matrix is left as it is, since the lab would only turn it back.
        is_tall = len(rows) > len(rows[0]) and len(set(map(len, rows))) == 1
        return transposed(rows) if self.turned and is_tall else rows

    def _filled(self, written: list[str]) -> list[str]:
        bits = "".join(written)
        rows = self.rows or len(bits) // self.columns
        columns = self.columns or len(bits) // rows
        if rows * columns != len(bits):
            size = f"{self.rows or 'some'} rows of {self.columns or 'equal length'}"
            raise CodeError(f"the text asks for {size}, but has {len(bits)} entries")
        if not self.by_column:
            return [bits[at : at + columns] for at in range(0, len(bits), columns)]
        if 1 < rows == len(written) and len(written[0]) == columns:
            raise CodeError(
                "unclear: the entries are laid out in rows, but R fills a matrix by columns; "
                "add byrow=TRUE if the lines are the rows"
            )
        return [bits[row::rows] for row in range(rows)]


def without_calls(text: str) -> tuple[str, MatrixShape]:
    if not any(mark in text for mark in "('Tem\u1d40"):  # spares a plain table the searches
        return text, MatrixShape()
    if other := next((found for found in _FIELD.finditer(text) if found[1] != "2"), None):
        raise CodeError(f"the matrix is over {other[0]}; expected GF(2)")
    is_r = bool(re.search(r"(?:matrix|structure|array)\([\w\s=,]{0,80}?\bc\(", text))
    text, keywords = _taken(_KEYWORD, text)
    text, leading = _taken(_LEADING, text, keep=1)
    text, reshapes = _taken(_RESHAPE, text)
    text, turns = _taken(_TURNED, text)
    text, _ = _taken(_HARMLESS, text)
    trailing: list[re.Match[str]] = []
    if _CONSTRUCTOR.search(text):
        text, trailing = _taken(_TRAILING, text, keep=1)
        text = _CONSTRUCTOR.sub(lambda found: "[" if found[0][-1] == "[" else "(", text)

    named = {found[1].lower().strip(".").removesuffix("s"): found[2] for found in keywords}
    placed = re.findall(r"\w+", trailing[-1][1]) if is_r and trailing else []
    stated = [found[0] for found in reshapes] + [found[1] for found in leading]
    sizes = _sizes([*stated, named.get("dim", ""), " ".join(placed)])
    rows, columns = (_sizes([named.get(key, "")])[0] for key in ("nrow", "ncol"))
    by_row = {named.get("byrow"), *placed} & {"T", "TRUE"}
    by_column = (is_r and not by_row) or "F" in named.get("order", "")
    return text, MatrixShape(rows or sizes[0], columns or sizes[1], by_column, bool(turns))


def _taken(pattern: re.Pattern[str], text: str, keep: int = 0) -> tuple[str, list[re.Match[str]]]:
    """`text` without the matches, or without just their group `keep`, and the matches."""
    matches = []

    def blank(found: re.Match[str]) -> str:
        matches.append(found)
        breaks = found[0].count("\n") + found[0].count(SOFT_BREAK)
        return text[found.start() : found.start(keep)] + SOFT_BREAK * breaks

    return pattern.sub(blank, text, _MOST_CALLS), matches


def _sizes(texts: list[str]) -> list[int]:
    """The first two whole numbers in the first text that has any, filled out with zeros."""
    found = (re.findall(r"(?<![\w.])(?<!\w\()-?\d{1,4}\b|(?<=[ce]\()-?\d{1,4}", t) for t in texts)
    numbers = [max(int(number), 0) for number in next(filter(None, found), [])]
    return [*numbers, 0, 0][:2]
