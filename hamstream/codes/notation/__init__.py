"""Reads words and matrices as people type and paste them.

A matrix goes through these in turn. Time and memory are linear in the text, whose size is limited.

    markup   takes out comments, prompts, LaTeX and HTML, and writes every entry as 0 or 1
    calls    takes out constructors such as `matrix(GF(2), 4, 7, ...)`, and keeps the shape
    lines    cuts the text where rows can end, and finds the bits in each piece
    titles   tells the rows from the text around them
    labels   checks that what stands beside the rows only names them
    matrix   joins these steps, and says what was left out

One rule holds throughout: what could be a row or an entry is read or refused, never dropped.
"""

from hamstream.codes.notation.bits import decode_text, split_words
from hamstream.codes.notation.matrix import ParsedMatrix, parse_matrix

__all__ = ["ParsedMatrix", "decode_text", "parse_matrix", "split_words"]
