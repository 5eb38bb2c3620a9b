"""How large a code may be, and the error for input that describes none."""

MAX_DATA_BITS = 2048
"""The most data bits of a Hamming code."""
MAX_LENGTH = 2061
"""The longest word of any code: that of the largest extended Hamming code."""
MAX_TEXT_BYTES = 16 << 20
"""The most text that is read as a matrix or as words."""


class CodeError(ValueError):
    """A code, matrix or word is not what was expected. The message is one line."""
