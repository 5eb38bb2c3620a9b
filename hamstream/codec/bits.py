"""Two things that are done to whole strings of bytes, a machine word at a time."""

from bitarray import bitarray
from bitarray.util import count_xor

Buffer = bytes | bytearray | memoryview


def bit_errors(one: Buffer, other: Buffer) -> int:
    """How many bits differ between two strings of equal length."""
    return count_xor(bitarray(buffer=one), bitarray(buffer=other))


def xor_pattern(data: bytearray | memoryview, pattern: bytes) -> None:
    """XOR `data` in place with `pattern`, repeated as often as it takes."""
    view = memoryview(data)
    for at in range(0, len(view), len(pattern)):
        piece = bitarray(buffer=view[at : at + len(pattern)])
        piece ^= bitarray(buffer=pattern[: piece.nbytes])
