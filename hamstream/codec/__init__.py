"""The row engine: encodes and repairs a block of equal rows, a whole row at a time. No I/O."""

from hamstream.codec.code import (
    CROSSED_CODES,
    CROSSED_ROWS,
    MAX_DATA_ROWS,
    Buffer,
    Code,
    bit_errors,
    xor_pattern,
)
from hamstream.codec.repair import repair

__all__ = [
    "CROSSED_CODES",
    "CROSSED_ROWS",
    "MAX_DATA_ROWS",
    "Buffer",
    "Code",
    "bit_errors",
    "repair",
    "xor_pattern",
]
