"""The codes that the engine runs: one plain layer, or two crossed ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from bitarray import bitarray
from bitarray.util import count_xor

from hamstream.codec.layer import WIDE_ROW, Layer
from hamstream.codes import parity_bits_for
from hamstream.codes.hamming import cyclic_columns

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


MAX_DATA_ROWS = 2036

# The crossed codes, weakest first: data rows by total rows.
CROSSED_ROWS = {256: 238, 128: 112, 64: 50, 32: 20, 16: 6}
# By checks a layer, the smallest prime that is at least the number of inner rows.
_RULER_PRIMES = {5: 11, 6: 29, 7: 59, 8: 127, 9: 251}


@dataclass(frozen=True)
class Code:
    """A block is `data_rows` equal rows of data, then the rows of parity.

    A block may leave out leading data rows: they count as zero, which shortens the code.
    """

    data_rows: int
    crossed: bool

    def __post_init__(self) -> None:
        if self.crossed and self.data_rows not in CROSSED_ROWS.values():
            raise ValueError(f"no crossed code has {self.data_rows} data rows")
        if not 1 <= self.data_rows <= MAX_DATA_ROWS:
            raise ValueError(f"K must be from 1 to {MAX_DATA_ROWS}, not {self.data_rows}")

    def __str__(self) -> str:
        kind = "crossed" if self.crossed else "plain"
        return f"{kind} extended Hamming ({self.rows},{self.data_rows})"

    @cached_property
    def checks(self) -> int:
        """Parity rows of one layer. Any run of this many neighbouring rows can be rebuilt."""
        return parity_bits_for(self.data_rows) + 1

    @cached_property
    def parity_rows(self) -> int:
        return self.checks * (2 if self.crossed else 1)

    @cached_property
    def rows(self) -> int:
        return self.data_rows + self.parity_rows

    def encode(self, block: bytearray | memoryview, width: int) -> None:
        """Overwrite the parity rows of `block`, whose rows are `width` bytes each."""
        rows = split(block, width)
        for layer in reversed(layers(self, len(rows), width)):
            layer.encode(rows)

    def holds_for_all(self, blocks: Sequence[bytes], width: int) -> bool:
        """Whether the parity of each block is right. Narrow rows are slow one block at a time."""
        starts = range(0, self.rows * width, width)
        rows = [
            bitarray(buffer=b"".join([one[at : at + width] for one in blocks])) for at in starts
        ]
        return all(layer.holds_side_by_side(rows) for layer in layers(self, self.rows, width))


CROSSED_CODES = {rows: Code(data_rows, crossed=True) for rows, data_rows in CROSSED_ROWS.items()}


def split(block: bytearray | memoryview, width: int) -> list[bitarray]:
    """The rows of `block`, sharing its memory."""
    view = memoryview(block)
    return [bitarray(buffer=view[at : at + width]) for at in range(0, len(view), width)]


@lru_cache(maxsize=64)
def layers(code: Code, rows: int, width: int) -> tuple[Layer, ...]:
    """The outer layer, then any inner one, over the last `rows` rows of `code`."""
    skipped, bits = code.rows - rows, 8 * width
    outer = Layer(cyclic_columns(code.rows, code.checks)[skipped:], [0] * rows, bits)
    if not code.crossed:
        return (outer,)
    columns = cyclic_columns(code.rows - code.checks, code.checks, 1)
    offsets = _diagonal(len(columns), _RULER_PRIMES[code.checks], width)
    return outer, Layer(columns[skipped:], offsets[skipped:], bits)


def _diagonal(rows: int, prime: int, width: int) -> list[int]:
    """Bit offsets from a shuffled Golomb ruler, so that rows which meet once do not meet again."""
    step = 8 if width >= WIDE_ROW else 1
    places, length = 8 * width // step, 2 * prime * prime
    if places < rows:
        raise ValueError(f"rows of {width} bytes are too short to cross {rows} of them")
    taken: dict[int, None] = {}
    for row in range(rows):
        k = row * 37 % prime
        mark = 2 * prime * k + k * k % prime
        # Shrinking a ruler would space its marks evenly, the worst case; wrap it instead.
        place = mark * places // length if places >= length else mark % places
        while place in taken:
            place = (place + 1) % places
        taken[place] = None
    return [place * step for place in taken]
