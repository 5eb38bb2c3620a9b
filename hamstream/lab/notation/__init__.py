"""Reads words and matrices as people type and paste them.

A matrix goes through these in turn. Time and memory are linear in the text, whose size is limited.

    markup   takes out comments, prompts, LaTeX, HTML and constructors such as `matrix(GF(2), ...)`
    rows     cuts the text where rows can end, and tells the rows from the text around them
    matrix   checks that what stands beside the rows only names them, and says what was left out

One rule holds throughout: what could be a row or an entry is read or refused, never dropped.
"""

from hamstream.lab.notation.markup import decode_text, split_words
from hamstream.lab.notation.matrix import ParsedMatrix, parse_matrix

__all__ = ["ParsedMatrix", "decode_text", "parse_matrix", "split_words"]
