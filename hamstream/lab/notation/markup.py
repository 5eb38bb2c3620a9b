"""Reads bits as people type them, and takes out the markup and the constructors around a matrix.

Nothing is evaluated. A call that could change the entries stays in the text, and is refused later.
"""

import codecs
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hamstream.codes.matrices import MAX_TEXT_BYTES, CodeError, transposed

# The inside of a character class: spaces, separators, brackets and quotes, typeset ones too.
PUNCTUATION = (
    r"""\s,;|&_()\[\]{}"'\\\u200b\ufeff\u2018\u2019\u201c\u201d"""
    r"\u2308-\u230b\u239b-\u23ad\u2500-\u257f"  # tall brackets, and the lines of boxes
)

_STRAY = re.compile(f"[^01{PUNCTUATION}]")
_USUAL = str.maketrans("", "", "01, ")  # dropping these first makes the search quick
_NOT_BITS = bytes(byte for byte in range(128) if byte not in b"01")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """`data` as text with plain newlines. A legacy code page only spoils letters, never bits."""
    if len(data) > MAX_TEXT_BYTES:
        raise CodeError(f"too large; expected at most {MAX_TEXT_BYTES >> 20} MiB of text")
    text = data.decode(_encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def bits_in(text: str) -> str:
    """The zeros and ones of `text`, which may hold punctuation and nothing else."""
    if stray := _STRAY.search(text.translate(_USUAL)):
        raise CodeError(stray_character(stray[0]))
    return only_bits(text)


def only_bits(text: str) -> str:
    return text.encode("ascii", errors="ignore").translate(None, _NOT_BITS).decode()


def stray_character(character: str) -> str:
    return f"stray character {character!r}; expected only 0, 1, spaces, commas and brackets"


def split_words(pieces: Sequence[str], size: int, noun: str, piece_noun: str) -> list[str]:
    """Cut arguments or lines into words of `size` bits.

    Each piece holds whole words, so that a slip in one cannot shift the rest. The exceptions are
    what a shell makes of unquoted spaces: one word in several pieces, or one bit in each.
    """

    def place(number: int) -> str:
        return f"{piece_noun} {number}: " if len(pieces) > 1 else ""

    runs = []
    for number, piece in enumerate(pieces, 1):
        try:
            runs.append(bits_in(piece))
        except CodeError as error:
            raise CodeError(f"{place(number)}{error}") from None
    bits = "".join(runs)
    expected = f"expected a {noun} of {_count_bits(size)}, or several"
    if len(bits) != size and any(len(run) > 1 for run in runs):
        for number, run in enumerate(runs, 1):
            if len(run) % size:
                raise CodeError(f"{place(number)}got {_count_bits(len(run))}; {expected}")
    if not bits or len(bits) % size:
        raise CodeError(f"got {_count_bits(len(bits))}; {expected}")
    return [bits[start : start + size] for start in range(0, len(bits), size)]


def _count_bits(count: int) -> str:
    return "1 bit" if count == 1 else f"{count} bits"


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if 4 * head.count(0) > len(head):  # UTF-16 with no mark: every other byte of a digit is zero
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8-sig"


ROW_END = "\f"
"""Ends a row within a line."""
SOFT_BREAK = "\v"
"""A line break that ends no row."""

COMMENT = re.compile(
    r"#(?![A-Z/0]{3,6}[!?]|N/A)(?<![|{]#)(?<!\| #).*"  # but not #DIV/0!, | # | or {#1}
    r"|%(?<!\\%).*|//.*|/\*.{0,200}?\*/"
)
_GROUP = r"\{(?:[^{}\n]|\{[^{}\n]{0,40}\}){0,2100}+\}"
_TWO_GROUPS = rf"{_GROUP}(?:\[\d\])?{_GROUP}"
_OPTION = r"(?:\[[a-z!]{1,5}\])?"
_SETTINGS = (
    "c(?:line|midrule|olor|ellcolor|aption)|(?:text|row)color|[hv]space|[hv]?phantom|label|tag"
    "|usepackage|documentclass|pmod"
)


def _breaks(found: re.Match[str]) -> str:
    return SOFT_BREAK * found[0].count("\n")


def _soften(found: re.Match[str]) -> str:
    return found[0].replace("\n", SOFT_BREAK)


def _drop_zero_decimals(found: re.Match[str]) -> str:
    return re.sub(",0+", "", found[0])


# In order: what must be in the text for a rule to be worth a search, the pattern, its replacement.
_RULES: list[tuple[str, str, str | Callable[[re.Match[str]], str]]] = [
    # Consoles
    (">>> ...", r"(?m)^\.\.\.(?= +[^\s.])", ""),
    (">|:", r"(?m)^ {0,8}(?:>{1,3}|(?:sage|\.{3,4}):|(?:octave:?\d*|julia|gap)>)(?= |$)", ""),
    ("In|Out", r"(?m)^(?:In ?|Out)\[[\d ]{1,5}\](?::=|[:=])", ""),
    ("c( +", r"(?m)(?<=[,(]\n)\+(?= )", ""),
    (",]", r"\[(\d{1,4}),\]", r"\1:"),
    ("[,", r"\[,(\d{1,4})\]", r"V\1"),
    ("...", r"(?<=[01,;\[]) {0,8}\.\.\. {0,80}\n(?= {0,80}[01\]])", " " + SOFT_BREAK),
    ("```", r"(?m)^ {0,8}```\w{0,20} {0,8}$", ""),
    # HTML and MathML
    ("</", r"<m?tr\b[^<>]{0,200}>(?s:[^<]|<(?!/?m?tr\b))*+", _soften),
    ("</", r"</m?tr>|<br ?/?>", ROW_END),
    ("</", r"</m?t[dh]>", ","),
    ("</", r"</?[a-z][^<>\n]{0,200}>|&nbsp;", " "),
    # LaTeX
    ("&amp;", "&amp;", "&"),
    ("\\\\", r"\\ (?<=[01]\\ )(?=[01])", " "),  # a space, unless a lone \ is all that ends rows
    ("\\", r"\\\\\\\\|\\\\(?![a-z]{3})(?:\[[-\d.]{1,6} ?[a-z]{2}\])?|\\cr\b", ROW_END),
    ("\\", rf"\\begin\{{\w{{0,8}}(?:[aA]rray|abular|table)\*?\}}{_OPTION} ?{_GROUP}", " { "),
    ("\\", r"\\begin\{[\w*]{1,20}\}(?:\[[a-z!|*{}\d ]{1,40}\])?", " { "),
    ("\\", r"\\end\{[\w*]{1,20}\}", " } "),
    ("\\", rf"\\(?:set(?:counter|length)|(?:re)?newcommand|multicolumn){_TWO_GROUPS}", " "),
    ("\\", rf"\\(?:{_SETTINGS})\*?{_OPTION}{_GROUP}", " "),
    ("\\", r"\\(?:[cdl]?dots[bc]?)\b", "\u2026"),
    ("\\", r"\\vdots\b", "\u22ee"),
    ("\\", r" ?\\times ?", "x"),
    ("\\", r"\\(?:top|intercal)\b", "T"),
    ("\\", r"\\(?:left|right)\.|\\[A-Za-z]{1,30}|\\[,;:!\[\]()]", " "),
    ("_|^", r"([_^])\{([^{}\n]{0,40})\}", lambda found: found[1] + re.sub(r"\W", "", found[2])),
    ("&", r"&(?<=[01 ]&) {0,80}\n(?=\s{0,80}[01])|\n(?<=[01 ]\n)(?= {0,80}& ?[01])", _soften),
    ("<!--", r"<!--(?s:.){0,400}?-->", _breaks),
    # Markdown, and the equations of Word
    ("$|`|**|~", r"[$`~]|\*\*", " "),
    ("\u25a0", r"[\u25a0\u2588]|@(?=[01])", ROW_END),
    # Entries
    (",0", r"(?m)(?<![^\s;])(?:\"?[01],0++\"?[ \t;]++){2,}+\"?[01],0++\"?$", _drop_zero_decimals),
    (".|e|E", r"[.eE](?<=[01].)(?<![\w.]..)(?:(?<=\.)0*+(?:[eE][-+]?0++)?+|[-+]0++)(?![\w.])", ""),
    ("L", r"L(?<=\dL)\b", ""),
    ("0b", r"\b0b(?=[01])", ""),
    ("(0)|(1)", r"\b(?:np\.\w{1,8}|Integer)\(([01])\)", r"\1"),
]
_DIGITS = {
    zero + bit: str(bit) for zero in (0xFF10, *range(0x1D7CE, 0x1D7F7, 10)) for bit in (0, 1)
}
_CHARACTERS = str.maketrans({ROW_END: " ", SOFT_BREAK: " ", "\uff0c": ",", "\uff1b": ";"}) | _DIGITS
_COMMENTED_OUTPUT = re.compile(r"(?m)^#[#>](?= +(?:\[\d{0,4},|V?\d))")


def uncommented_output(text: str) -> str:
    """R's reports, and Mathematica's `Out[1]//MatrixForm=`, put output behind a comment mark."""
    if "[1,]" in text:
        text = _COMMENTED_OUTPUT.sub("", text)
    return re.sub(r"\]//\w{1,20}=", "]=", text)


def without_markup(text: str) -> str:
    text = COMMENT.sub("", text.translate(_CHARACTERS))
    for signs, pattern, replacement in _RULES:
        if any(all(part in text for part in sign.split()) for sign in signs.split("|")):
            text = re.sub(pattern, replacement, text)
    return text


def with_truth_as_bits(text: str) -> str:
    for word, bit in (("true", "1"), ("false", "0")):
        for spelling in (word, word.title(), word.upper()):
            if spelling in text:
                text = re.sub(rf"\b{spelling}\b", bit, text)
    return text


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
