"""Bits as people type and save them: encodings, punctuation, and words."""

import codecs
import re
from collections.abc import Sequence

from hamstream.codes.limits import MAX_TEXT_BYTES, CodeError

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
