"""Hides the headers of any stream that is stored inside another.

Without this, the cells of a protected file within a protected archive would show through a
damaged header, and could be taken for the stream itself.
"""

from functools import cache

from xxhash import xxh3_128_digest

from hamstream.codec import xor_pattern

_PERIOD = 4093  # a prime, so that the patterns of nested streams, or of two rows, seldom cancel
STRIDE = 128 * _PERIOD
"""Data can be scrambled in pieces of this length, which also fit the processor's cache."""


def scramble(data: bytearray | memoryview) -> None:
    """XOR a frame's data with the pattern, in place. Doing it again undoes it."""
    xor_pattern(data, _pattern())


@cache
def _pattern() -> bytes:
    return b"".join(xxh3_128_digest(bytes([number])) for number in range(256))[:_PERIOD] * 32
