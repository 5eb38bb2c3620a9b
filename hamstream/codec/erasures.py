"""Rebuilds damage whose place is known, the layers taking turns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from bitarray import bitarray

from hamstream.codec.layer import Layer
from hamstream.codes.gf2 import solve_unknowns, support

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
