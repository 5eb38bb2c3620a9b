"""Systematic form: G = [I | A] and H = [A^T | I], with the operations that lead there."""

from functools import reduce
from operator import or_
from typing import Literal, NamedTuple

from hamstream.codes import gf2
from hamstream.codes.linear import LinearCode
from hamstream.codes.matrices import Matrices


class RowOperation(NamedTuple):
    """Row or column `source` is swapped with, or added to, each of `targets`; all count from 1."""

    operation: Literal["swap_rows", "add_row", "swap_columns"]
    source: int
    targets: tuple[int, ...]

    def apply(self, rows: list[int]) -> None:
        source = self.source - 1
        for target in (target - 1 for target in self.targets):
            if self.operation == "add_row":
                rows[target] ^= rows[source]
            elif self.operation == "swap_rows":
                rows[source], rows[target] = rows[target], rows[source]
            else:
                both = 1 << source | 1 << target
                rows[:] = [row ^ both if 0 != row & both != both else row for row in rows]


class Reduction(NamedTuple):
    code: LinearCode
    steps: list[RowOperation]
    column_order: list[int]
    """The position in the original code of each position in `code`."""

    @property
    def moves_columns(self) -> bool:
        return self.column_order != sorted(self.column_order)


def systematic_form(
    code: LinearCode, *, from_checks: bool = False, keep_overall_check: bool = False
) -> Reduction:
    """Reduce G to [I | A] and derive H, or with `from_checks` reduce H and derive G.

    Columns are swapped only where row operations cannot do it; the code is then an equivalent one.
    With `keep_overall_check`, an H that had a row of ones ends in one again.

    >>> code = LinearCode.from_generator_matrix(["11100", "10011"])
    >>> systematic_form(code).code.generator_matrix
    ('10011', '01111')
    """
    rows = list(map(gf2.from_bits, code.check_matrix if from_checks else code.generator_matrix))
    length = code.length
    identity = range(code.dimension, length) if from_checks else range(code.dimension)
    steps = _reduce(rows, identity)
    derived = gf2.null_space(rows, identity, length)
    generator, checks = (derived, rows) if from_checks else (rows, derived)
    if keep_overall_check and code.overall_check is not None:
        checks[-1] = (1 << length) - 1  # the sum of all its rows, so the code stays the same
    readers = [1 << position for position in range(code.dimension)]
    order = list(range(1, length + 1))
    for operation, source, targets in steps:
        if operation == "swap_columns":
            order[source - 1], order[targets[0] - 1] = order[targets[0] - 1], order[source - 1]
    return Reduction(LinearCode(Matrices(length, generator, checks, readers)), steps, order)


def _reduce(rows: list[int], identity: range) -> list[RowOperation]:
    steps = []
    inside = (1 << identity.stop) - (1 << identity.start)
    for row, column in enumerate(identity):
        while (done := gf2.pivot(rows, row, column)) is None:
            # The rows are independent, so those that are left have a one outside the identity.
            spare = reduce(or_, rows[row:]) & ~inside
            steps.append(RowOperation("swap_columns", column + 1, ((spare & -spare).bit_length(),)))
            steps[-1].apply(rows)
        source, targets = done
        if source != row:
            steps.append(RowOperation("swap_rows", row + 1, (source + 1,)))
        if targets:
            steps.append(
                RowOperation("add_row", row + 1, tuple([target + 1 for target in targets]))
            )
    return steps
