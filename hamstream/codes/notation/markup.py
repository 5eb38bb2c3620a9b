"""Takes out what only dresses a matrix. Every line keeps its number."""

import re
from collections.abc import Callable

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
