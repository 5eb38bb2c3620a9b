"""Cuts a text wherever a row can end, and finds the bits in each piece."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hamstream.codes.limits import MAX_LENGTH, CodeError
from hamstream.codes.notation.bits import PUNCTUATION, only_bits, stray_character
from hamstream.codes.notation.markup import ROW_END, SOFT_BREAK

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
