"""Chooses a bundle's shape from its size and the loss that it must survive.

The wire carries the result, so nothing here is part of the format.
"""

import math
from bisect import bisect_left
from functools import lru_cache

from hamstream.oneway.wire.datagram import (
    MOST_LAYERS,
    MOST_PARITY,
    OVERHEAD,
    WIDEST_ROW,
    BundleShape,
)

_FAILURE = 4e-5  # for a random code; the set code has the rest of 1 in 10,000 for its flaws
_WASTED_ROWS = 1
_LOST_ROWS_A_BLOCK = 1024  # solving takes time as the square of this
_SINGLE_ROW = 384
_NARROWEST_ROW = 256
_DENSE_ROWS = 400  # up to here, every row can afford to be in every group
_RUN_PARITY = 16, 64  # even a small bundle outlasts a run of about this many datagrams
_NAMES_LOSSES = (0.9, 0.85, 0.8, 0.7, 0.6)
_NAMES_SHARE = 1 / 8


def plan(size: int, loss: float, *, affordable: float = math.inf) -> BundleShape:
    """The shape for `size` bytes. Parity against runs stays within `affordable` bytes."""
    rows, width = _cut(size)
    depth = math.ceil(rows * loss / (1 - loss) / _LOST_ROWS_A_BLOCK)
    block_rows = -(-rows // depth)
    for_runs = min(_RUN_PARITY[0] + rows, _RUN_PARITY[1], affordable / (width + OVERHEAD))
    parity = max(parity_for(block_rows, loss), int(for_runs))
    return BundleShape(rows, width, parity, depth, _layers(block_rows, loss))


def plan_listing(size: int, data: BundleShape) -> BundleShape:
    """Names must arrive where their data does not, so they get all that a share of it buys."""
    rows, width = _cut(size)
    affordable = _NAMES_SHARE * data.datagrams * (data.width + OVERHEAD) / (width + OVERHEAD)
    for loss in _NAMES_LOSSES:
        if rows + (parity := parity_for(rows, loss)) <= affordable:
            break
    return BundleShape(rows, width, parity, 1, _layers(rows, loss))


@lru_cache(maxsize=1024)
def parity_for(rows: int, loss: float) -> int:
    if rows == 1:  # every row is a copy
        return math.ceil(math.log(_FAILURE, loss)) - 1
    choices = range(1, MOST_PARITY)
    return 1 + bisect_left(choices, True, key=lambda m: _failure(rows, m, loss) <= _FAILURE)


def _failure(rows: int, parity: int, loss: float) -> float:
    """Each row that arrives beyond those needed halves the chance that they fall short."""
    count, failure = rows + parity, 0.0
    if parity <= count * loss:
        return 1.0
    reach = 40 + 4 * math.isqrt(parity)
    for lost in range(max(parity - 40, 1), min(parity + reach, count) + 1):
        ways = math.lgamma(count + 1) - math.lgamma(lost + 1) - math.lgamma(count - lost + 1)
        chance = math.exp(ways + lost * math.log(loss) + (count - lost) * math.log1p(-loss))
        failure += chance * 2 ** min(lost + _WASTED_ROWS - parity, 0)
    return failure


def _cut(size: int) -> tuple[int, int]:
    """Rows and their width. A small bundle has narrow rows, so that its parity costs less."""
    widest = min(max(math.isqrt(2 * size), _NARROWEST_ROW), WIDEST_ROW)
    rows = 1 if size <= _SINGLE_ROW else -(-size // widest)
    return rows, -(-size // rows)


def _layers(rows: int, loss: float) -> int:
    """Enough that a lost row hardly ever loses all its checks as well."""
    return MOST_LAYERS if rows <= _DENSE_ROWS else 3 + round(12 * loss)
