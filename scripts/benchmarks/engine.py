"""The plain codes, codec only, beside the same codes in liquid-dsp."""

import ctypes
import ctypes.util
import random
import statistics
from collections.abc import Iterator

from benchmarks.timing import MIB, ROUNDS, Row, faster, seconds, skipped

from hamstream.container import Options

_SCHEMES = {(8, 4): b"h84", (72, 64): b"secded7264"}


def run(size: int) -> Iterator[Row]:
    if not (library := ctypes.util.find_library("liquid")):
        yield skipped("plain codes", "liquid-dsp")
        return
    liquid = ctypes.CDLL(library)
    liquid.fec_create.restype = ctypes.c_void_p
    data = b"".join(random.Random(at).randbytes(MIB) for at in range(0, size, MIB))
    for (length, data_bits), scheme in _SCHEMES.items():
        coder = ctypes.c_void_p(liquid.fec_create(liquid.liquid_getopt_str2fec(scheme), None))
        times = [
            (seconds(_encode, data, (length, data_bits)), seconds(_liquid, liquid, coder, data))
            for _ in range(ROUNDS)
        ]
        liquid.fec_destroy(coder)
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        yield faster(f"encode ({length},{data_bits})", ours, "liquid-dsp", theirs, 2)


def _encode(data: bytes, code: tuple[int, int]) -> None:
    """Each block is copied in first, since the peer's output holds the data too."""
    frame = Options(code=code).full
    width = frame.depth * frame.payload
    block, step = memoryview(bytearray(frame.code.rows * width)), frame.code.data_rows * width
    for at in range(0, len(data), step):
        piece = memoryview(data)[at : at + step]
        block[: len(piece)] = piece
        frame.code.encode(block, width)


def _liquid(liquid: ctypes.CDLL, coder: ctypes.c_void_p, data: bytes) -> None:
    step, output = MIB, ctypes.create_string_buffer(2 * MIB)
    start = ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p).value or 0
    for at in range(0, len(data), step):
        liquid.fec_encode(coder, step, ctypes.c_void_p(start + at), output)
