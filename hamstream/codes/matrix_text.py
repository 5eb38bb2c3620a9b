"""A matrix as people save it. Time and memory are linear in the text, whose size is limited."""

import re
from itertools import islice

from hamstream.codes.limits import MAX_LENGTH, CodeError
from hamstream.codes.text import PUNCTUATION, bits_in, decode_text

_MOST_TITLE_LINES = 100
_MOST_COMMENTS = 10_000
_LONGEST_ROW_TEXT = 64 * MAX_LENGTH

_CONTENT = re.compile(f"[^{PUNCTUATION}]")
_LINE = re.compile(r"\S.*")
# Every branch starts with a plain character, which lets the search skip over rows quickly.
_IGNORED = re.compile(
    r"#(?![A-Z/0]{3,6}[!?]|N/A).*|%.*|//.*"  # comments, but not a spreadsheet's #DIV/0!
    r"|```.*"
    r"|dtype ?= ?[\w.]{1,20}"
    r"|\\(?:begin|end)\{\w{1,20}\}"
    r"|\n[| ]{0,8}[-=+]{3}[-=+ |]*+(?=\n|$)"  # a ruled line
)
_NAME = re.compile(r"""(?:["{]{0,2}[^\W\d][^=:\n]{0,60}[=:])?[ \t]*+(?:[A-Za-z][\w.]{2,20}\()?""")
_CODE_SIZE = re.compile(r"[(\[](?=[01, ]*[2-9])[0-9]+, ?[0-9]+[)\]]")  # as in Hamming(15,11)
_ONLY_NUMBERS = re.compile(r"[-+.]*[0-9][-+.0-9eE]*")
_DATE = re.compile(r"[0-9]{2,4}[-/][0-9]")
_WHOLE_FRACTION = re.compile(r"[.eE](?<=[01].)(?:(?<=\.)0*+(?:[eE][-+]?0++)?+|[-+]0++)(?![0-9.])")
_BITS_SHARE_A_CELL = re.compile(r"[01][^01;\n\]]*+[01]")
_QUOTED_ROW = re.compile(r"""["'][01]{2,}+["']\s*+,""")


def parse_matrix(data: bytes) -> list[str]:
    """The rows, all of one length, of the matrix in `data`. Anything else raises `CodeError`.

    >>> parse_matrix(b"Two checks\\r\\nH = [1 1 0; 1 0 1];\\r\\n")
    ['110', '101']
    """
    text = _IGNORED.sub(_keep_newline, decode_text(data), count=_MOST_COMMENTS)
    start = _after_titles(text)
    ends = re.escape(_row_ends(text, start))
    rows: list[str] = []
    for found in re.compile(f"[^{PUNCTUATION}][^{ends}]*").finditer(text, start):
        try:
            rows.append(_next_row(found[0], rows))
        except CodeError as error:
            line = text.count("\n", 0, found.start()) + 1
            raise CodeError(f"line {line}: {error}") from None
    if not rows:
        raise CodeError("no matrix found; expected rows of 0 and 1")
    if len(rows) == 1:  # or rows side by side, as in 1101 0111
        groups = re.findall("[01]+", _integers(found[0]))
        if len(set(map(len, groups))) == 1 and len(groups[0]) > 1:
            return groups
    return rows


def _keep_newline(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")  # so that line numbers stay true


def _after_titles(text: str) -> int:
    """Where the matrix starts, past any titles and a name such as `G = np.array(`."""
    for line in islice(_LINE.finditer(text), _MOST_TITLE_LINES + 1):
        name = _NAME.match(text, line.start())
        start = name.end() if name else line.start()
        rest = _integers(text[start : min(line.end(), start + 200)])
        sized = _CODE_SIZE.search(line[0][:200])
        if not sized and not _is_title(rest, named=start > line.start()):
            return start
    return len(text)


def _is_title(line: str, named: bool) -> bool:
    """A first row with a slip in it must be an error, not pass for a title and vanish."""
    content = "".join(_CONTENT.findall(line))
    if not content:
        return "[" not in line
    if not named and _ONLY_NUMBERS.fullmatch(content) and not _DATE.match(line):
        return False
    cells = re.split(f"[{PUNCTUATION}]+", line.strip())
    if 2 * (cells.count("0") + cells.count("1")) > max(len(cells), 4):
        return False
    if 2 * (content.count("0") + content.count("1")) <= len(content):
        return True
    # Mostly ones and zeros, yet a caption: `G 11x15`, `Saved: 2011-10-01`.
    return bool(re.search("[2-9]", content) and (content[0].isalpha() or _DATE.match(line)))


def _row_ends(text: str, start: int) -> str:
    """The characters that end a row in this text."""
    # In 1;0;1 a semicolon parts cells, as in a spreadsheet. In 1 0;0 1 it parts rows.
    ends = ";" if _BITS_SHARE_A_CELL.search(text, start) else ""
    for bracket in "]})":
        if text.count(bracket, start) > 1:
            return ends + bracket  # a bracketed row may run over several lines
    return ends + ("\n\\\"'" if _QUOTED_ROW.search(text, start) else "\n\\")


def _next_row(text: str, rows: list[str]) -> str:
    if len(rows) == MAX_LENGTH:
        raise CodeError(f"too many rows; expected at most {MAX_LENGTH}")
    if len(text) > _LONGEST_ROW_TEXT or len(row := bits_in(_integers(text))) > MAX_LENGTH:
        raise CodeError(f"the row is too long; expected at most {MAX_LENGTH} bits")
    if rows and len(row) != len(rows[0]):
        raise CodeError(
            f"row {len(rows) + 1} has length {len(row)}; expected {len(rows[0])}, like row 1"
        )
    return row


def _integers(text: str) -> str:
    """`text` with 1.0 and 0.000e+00 written as 1 and 0."""
    return _WHOLE_FRACTION.sub("", text) if any(mark in text for mark in ".eE") else text
