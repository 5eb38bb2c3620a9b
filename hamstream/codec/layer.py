"""Rebuilds damage whose place is known, the layers taking turns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from bitarray import bitarray

from hamstream.codes.gf2 import solve_unknowns, support

# From this many bytes a row, offsets are whole bytes and rows are turned without a copy.
WIDE_ROW = 2048


class Layer:
    """Bit b of row r belongs to codeword (b + offsets[r]) mod bits, with check column columns[r].

    A layer covers the first `len(columns)` rows of a block, and the last `checks` are its parity.
    """

    def __init__(self, columns: tuple[int, ...], offsets: Sequence[int], bits: int) -> None:
        self.columns, self.offsets, self.bits = columns, offsets, bits
        self.checks = columns[-1].bit_length()
        self.row_named = {column: row for row, column in enumerate(columns)}

    def syndrome(self, rows: Sequence[bitarray]) -> list[bitarray]:
        """One row for each check, in codeword order. Rows left off the end count as zero."""
        total = _zeros(self.bits)
        checks = [_zeros(self.bits) for _ in range(self.checks - 1)]
        for row, changing in _walk(self.columns[: len(rows)], self.checks):
            _xor_turned(total, rows[row], self.offsets[row])
            for check in changing:
                checks[check] ^= total
        for known in checks:  # every column has odd weight, so the checks add up to the total
            total ^= known
        return [*checks, total]

    def encode(self, rows: Sequence[bitarray]) -> None:
        """Overwrite this layer's parity rows."""
        first = len(self.columns) - self.checks
        for row, check in enumerate(self.syndrome(rows[:first]), first):
            rows[row].setall(0)
            _xor_turned(rows[row], check, -self.offsets[row] % self.bits)

    def holds_side_by_side(self, rows: Sequence[bitarray]) -> bool:
        """Whether every codeword is right, where each row is that of many blocks end to end."""
        count, turned = len(rows[0]) // self.bits, []
        for row, offset in zip(rows, self.offsets, strict=False):
            wrapped = (~_zeros(offset) + _zeros(self.bits - offset)) * count
            turned.append(row >> offset & ~wrapped | row << self.bits - offset & wrapped)
        straight = Layer(self.columns, [0] * len(turned), count * self.bits)
        return not any(check.any() for check in straight.syndrome(turned))

    def correct(self, rows: Sequence[bitarray], syndrome: Sequence[bitarray]) -> None:
        """In every codeword, flip the bit that its syndrome names, if it names one."""
        split = self.checks // 2
        low, high = _selectors(syndrome[:split]), _selectors(syndrome[split:])
        for row, column, offset in zip(rows, self.columns, self.offsets, strict=False):
            named = low[column & (1 << split) - 1] & high[column >> split]
            _xor_turned(row, named, -offset % self.bits)


@lru_cache(maxsize=256)
def _walk(columns: tuple[int, ...], checks: int) -> list[tuple[int, list[int]]]:
    """The rows in Gray-code order of their columns, each with the checks that change after it.

    A check is the XOR of some stretches of this order, and a stretch is the running total at its
    end XOR the running total before its start. Neighbours differ in one check, so a whole
    syndrome costs two XORs a row.
    """
    patterns = [column & (1 << checks - 1) - 1 for column in columns]
    rank = {step ^ step >> 1: step for step in range(1 << checks - 1)}
    order = sorted(range(len(columns)), key=lambda row: rank[patterns[row]])
    following = [patterns[row] for row in order[1:]] + [0]
    return [
        (row, support(patterns[row] ^ then)) for row, then in zip(order, following, strict=True)
    ]


def _selectors(checks: Sequence[bitarray]) -> list[bitarray]:
    """For each value of these checks, the mask of the codewords that show it."""
    masks = [~checks[0], checks[0]]
    for check in checks[1:]:
        unset = ~check
        masks = [mask & unset for mask in masks] + [mask & check for mask in masks]
    return masks


def _xor_turned(target: bitarray, source: bitarray, shift: int) -> None:
    """XOR bit b of `source` into bit (b + shift) mod length of `target`."""
    if not shift:
        target ^= source
    elif len(source) < 8 * WIDE_ROW:
        target ^= source[-shift:] + source[:-shift]
    else:
        cut, into, out_of = shift // 8, memoryview(target), memoryview(source)
        head, tail = bitarray(buffer=into[:cut]), bitarray(buffer=into[cut:])
        head ^= bitarray(buffer=out_of[-cut:])
        tail ^= bitarray(buffer=out_of[:-cut])


def _zeros(bits: int) -> bitarray:
    return bitarray(bits)  # zeroed since bitarray 2.9


Holes = list[tuple[int, int, int]]
"""Row, first bit and end bit of each unknown stretch. No two overlap."""

_MAX_TURNS = 40
# Each turn cuts the holes finer. Past this many pieces they are not closing.
_MAX_PIECES = 60_000


def holes_in(ranges: Iterable[tuple[int, int]], width: int) -> Holes:
    """Byte ranges (start, stop) of a block, row by row."""
    return _joined(
        (row, 8 * max(start - row * width, 0), 8 * min(stop - row * width, width))
        for start, stop in ranges
        if start < stop
        for row in range(start // width, (stop - 1) // width + 1)
    )


def refill(layers: Sequence[Layer], rows: Sequence[bitarray], holes: Holes) -> Holes:
    """Solve `holes` from the rest of the block, whatever they hold; return those left open."""
    idle = 0
    for turn in range(_MAX_TURNS):
        if not holes or idle == len(layers) or len(holes) > _MAX_PIECES:
            break
        left = _refill_layer(layers[turn % len(layers)], rows, holes)
        idle = idle + 1 if left == holes else 1
        holes = left
    return holes


def _refill_layer(layer: Layer, rows: Sequence[bitarray], holes: Holes) -> Holes:
    bits, offsets, covered = layer.bits, layer.offsets, len(layer.columns)
    left = [hole for hole in holes if hole[0] >= covered]
    if len(left) == len(holes):
        return holes
    # Between two edges, every codeword has the same rows unknown.
    edges: dict[int, list[int]] = defaultdict(list)
    for row, start, stop in holes:
        if row < covered:
            first, end = start + offsets[row], stop + offsets[row]
            for low, high in ((first, min(end, bits)), (max(first - bits, 0), end - bits)):
                if low < high:
                    edges[low].append(row)
                    edges[high].append(row)
            edges.setdefault(offsets[row], [])  # where the row wraps round
    syndrome = layer.syndrome(rows)
    unknown: set[int] = set()
    for low, high in pairwise(sorted(edges)):
        for row in edges[low]:
            unknown ^= {row}
        if not unknown:
            continue
        order = sorted(unknown)
        recipes = _recipes(tuple([layer.columns[row] for row in order]))
        parts = [check[low:high] for check in syndrome] if any(recipes) else []
        for row, recipe in zip(order, recipes, strict=True):
            start = (low - offsets[row]) % bits
            stop = start + high - low
            if recipe:
                value = rows[row][start:stop]
                for check in recipe:
                    value ^= parts[check]
                rows[row][start:stop] = value
            else:
                left.append((row, start, stop))
    return _joined(left)


@lru_cache(maxsize=4096)
def _recipes(columns: tuple[int, ...]) -> list[list[int]]:
    """For each unknown, the checks whose XOR is its error; none if it is not determined."""
    solved = solve_unknowns(columns)
    return [support(solved.get(index, 0)) for index in range(len(columns))]


def _joined(holes: Iterable[tuple[int, int, int]]) -> Holes:
    joined: Holes = []
    for row, start, stop in sorted(holes):
        if joined and joined[-1][0] == row and joined[-1][2] >= start:
            joined[-1] = (row, joined[-1][1], max(stop, joined[-1][2]))
        else:
            joined.append((row, start, stop))
    return joined
