"""Corrects scattered bit flips, whose places are not known. Bit b of all rows is one codeword."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import and_, or_

from bitarray import bitarray

from hamstream.codec.setcode.code import SetCode

_MAX_PASSES = 8
# Flips in the data upset at least six checks. Up to this many are put down to the parity itself.
_PARITY_FLIPS = 4
_TABLE_BITS = 5


def correct_flips(
    code: SetCode, rows: Sequence[bitarray], parity: Sequence[bitarray], doubtful: Collection[int]
) -> bool:
    """Mend the `doubtful` data rows and the parity in place, and say whether most of it settled.

    A few codewords may stay wrong or get worse. The caller's checksums find the rows that they
    spoil, which are then few enough to rebuild as holes.
    """
    syndrome = code.syndrome(rows, parity)
    unsettled = _heavy(syndrome)
    for _ in range(_MAX_PASSES):
        if not (before := unsettled.count()):
            break
        for layer in range(len(code.places[0])):
            _correct_layer(code, layer, rows, doubtful, syndrome)
        unsettled = _heavy(syndrome)
        if 8 * unsettled.count() > 7 * before:
            break
    settled = ~unsettled
    for stored, check in zip(parity, syndrome, strict=True):
        stored ^= check & settled
    return 8 * unsettled.count() <= len(unsettled)


def _correct_layer(
    code: SetCode,
    layer: int,
    rows: Sequence[bitarray],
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
            target = rows[row]
            target ^= named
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
