"""Finds scattered bit flips, whose places are not known. Bit b of all rows is one codeword."""

from collections.abc import Collection
from functools import reduce
from operator import and_, or_

from bitarray import bitarray

from hamstream.codec.setcode.code import SetCode

_MAX_PASSES = 8
# Flips in the data upset at least six checks. Up to this many are put down to the parity itself.
_PARITY_FLIPS = 4
_TABLE_BITS = 5


def find_flips(
    code: SetCode, syndrome: list[bitarray], doubtful: Collection[int]
) -> dict[int, bitarray] | None:
    """The bits to flip in the `doubtful` data rows, or None unless most codewords settle.

    `syndrome` is left as the bits to flip in the parity. A few codewords may stay wrong or get
    worse. The caller's checksums find the rows that they spoil, which are then few enough to
    rebuild as holes.
    """
    flips: dict[int, bitarray] = {}
    unsettled = _heavy(syndrome)
    for _ in range(_MAX_PASSES):
        if not (before := unsettled.count()):
            break
        for layer in range(len(code.places[0])):
            _correct_layer(code, layer, flips, doubtful, syndrome)
        unsettled = _heavy(syndrome)
        if 8 * unsettled.count() > 7 * before:
            break
    settled = ~unsettled
    for check in syndrome:
        check &= settled
    return flips if 8 * unsettled.count() <= len(unsettled) else None


def _correct_layer(
    code: SetCode,
    layer: int,
    flips: dict[int, bitarray],
    doubtful: Collection[int],
    syndrome: list[bitarray],
) -> None:
    """Flip the bits that this layer names, where all other layers are uneasy too."""
    groups = [syndrome[first : first + checks] for first, checks in code.groups]
    uneasy = [reduce(or_, group) for group in groups]
    selectors: dict[int, list[list[bitarray]]] = {}
    changes = code.sums(len(syndrome[0]))
    for row in doubtful:
        places = code.places[row]
        home, column = places[layer]
        if home not in selectors:
            selectors[home] = _selectors(groups[home])
        masks = [
            table[column >> _TABLE_BITS * part & len(table) - 1]
            for part, table in enumerate(selectors[home])
        ]
        named = reduce(and_, masks + [uneasy[other] for other, _ in places if other != home])
        if named.any():
            flips[row] = flips[row] ^ named if row in flips else named
            changes.add(row, named)
    for check, change in zip(syndrome, changes.finish(), strict=True):
        check ^= change


def _selectors(checks: list[bitarray]) -> list[list[bitarray]]:
    """For each few checks, and each value of them, the mask of the codewords that show it."""
    tables = []
    for first in range(0, len(checks), _TABLE_BITS):
        masks = [~checks[first], checks[first].copy()]
        for check in checks[first + 1 : first + _TABLE_BITS]:
            unset = ~check
            masks = [mask & unset for mask in masks] + [mask & check for mask in masks]
        tables.append(masks)
    return tables


def _heavy(syndrome: list[bitarray]) -> bitarray:
    """The codewords that fail more checks than flips in the parity would explain."""
    more_than = [bitarray(len(syndrome[0])) for _ in range(_PARITY_FLIPS + 1)]
    for check in syndrome:
        for count in range(_PARITY_FLIPS, 0, -1):
            more_than[count] |= more_than[count - 1] & check
        more_than[0] |= check
    return more_than[-1]
