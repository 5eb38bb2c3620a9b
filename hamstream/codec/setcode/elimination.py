"""Gaussian elimination on the holes' places alone, and its result applied to rows of any width.

Both take several unknowns or checks at a time from a table of their XORs (the method of the four
Russians), which is about five times as fast as taking them one by one.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_

from bitarray import bitarray

from hamstream.codes.gf2 import support

Recipes = dict[int, int]
"""For each row that is determined, a mask of the checks whose XOR is its error."""


def rank(columns: Iterable[int]) -> int:
    basis: dict[int, int] = {}
    for column in columns:
        while column and (known := basis.get(top := column.bit_length())):
            column ^= known
        if column:
            basis[top] = column
    return len(basis)


def eliminate(columns: Mapping[int, int]) -> Recipes:
    """The recipes of those unknown rows that are determined, given each one's checks."""
    rows, count = list(columns), len(columns)
    # An equation's low bits are its unknowns, and its high bits the checks that it is made of.
    by_check: dict[int, int] = {}
    for unknown, column in enumerate(columns.values()):
        while column:
            check = column & -column
            column ^= check
            by_check[check] = (by_check.get(check) or check << count) | 1 << unknown
    spare = list(by_check.values())
    solved: list[int] = []
    step = _table_bits(count)
    for first in range(0, count, step):
        mask = (1 << min(first + step, count)) - (1 << first)
        pivots = _pivots(spare, mask)
        table = [0]
        for bit in range(first, first + mask.bit_count()):
            pivot = pivots.get(1 << bit, 0)
            table += [entry ^ pivot for entry in table]
        solved = [one ^ table[(one & mask) >> first] for one in solved] + list(pivots.values())
        spare = [left for one in spare if (left := one ^ table[(one & mask) >> first])]
    unknowns = (1 << count) - 1
    return {
        rows[(equation & unknowns).bit_length() - 1]: equation >> count
        for equation in solved
        if (equation & unknowns).bit_count() == 1
    }


def _pivots(equations: Iterable[int], mask: int) -> dict[int, int]:
    """For as many unknowns of `mask` as can be, an equation that holds it and no other pivot."""
    pivots: dict[int, int] = {}
    for equation in equations:
        if not equation & mask:
            continue
        for bit, pivot in pivots.items():
            if equation & bit:
                equation ^= pivot
        if left := equation & mask:
            bit = left & -left
            pivots = {key: old ^ equation if old & bit else old for key, old in pivots.items()}
            pivots[bit] = equation
            if len(pivots) == mask.bit_count():
                break
    return pivots


def apply_recipes(
    recipes: Recipes,
    syndrome: Sequence[bitarray] | Mapping[int, bitarray],
    rows: Sequence[bitarray] | Mapping[int, bitarray],
) -> None:
    """XOR each recipe's checks into its row. Checks that no recipe names are not looked at."""
    used = reduce(or_, recipes.values(), 0)
    targets = [(rows[row], recipe) for row, recipe in recipes.items()]
    step = _table_bits(len(targets))
    while used:
        first = (used & -used).bit_length() - 1
        mask = used & (1 << first + step) - 1
        used ^= mask
        table = {0: bitarray(len(targets[0][0]))}
        for check in support(mask):
            bit, value = 1 << check - first, syndrome[check]
            table.update([(key | bit, entry ^ value) for key, entry in table.items()])
        for target, recipe in targets:
            if key := (recipe & mask) >> first:
                target ^= table[key]


def _table_bits(uses: int) -> int:
    return min(max(uses.bit_length() - 3, 1), 8)
