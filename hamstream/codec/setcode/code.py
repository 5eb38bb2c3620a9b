"""The verbs of the set code: encode, say what can be rebuilt, and rebuild it."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from bitarray import bitarray

from hamstream.codec.setcode.elimination import Recipes, apply_recipes, eliminate, rank
from hamstream.codec.setcode.groups import arrange
from hamstream.codec.setcode.sums import Sums


class SetCode:
    """Each layer deals the data rows into groups, and each group is an extended Hamming code.

    Rows are bitarrays of one length, and data and parity rows are each numbered from 0. There
    are fewer layers than asked for where the parity is too scant to share. Nothing here checks
    a result: that is for the caller's checksums.
    """

    def __init__(self, data_rows: int, parity_rows: int, layers: int = 3) -> None:
        if min(data_rows, parity_rows, layers) < 1:
            raise ValueError("a set code needs a data row, a parity row and a layer")
        self.data_rows, self.parity_rows = data_rows, parity_rows
        self.groups, self.places = arrange(data_rows, parity_rows, layers)

    @cached_property
    def columns(self) -> list[int]:
        """For each data row, a mask of the parity rows that it enters."""
        firsts = [group.first for group in self.groups]
        return [sum([column << firsts[number] for number, column in row]) for row in self.places]

    def sums(self, bits: int) -> Sums:
        """An encoder that takes rows of `bits` one at a time."""
        return Sums(self.groups, self.places, [bitarray(bits) for _ in range(self.parity_rows)])

    def encode(self, rows: Sequence[bitarray]) -> list[bitarray]:
        """The parity of `rows`. Rows left off the end count as zero."""
        sums = self.sums(len(rows[0]))
        for number, row in enumerate(rows):
            sums.add(number, row)
        return sums.finish()

    def syndrome(self, rows: Sequence[bitarray], parity: Sequence[bitarray]) -> list[bitarray]:
        checks = self.encode(rows)
        for check, stored in zip(checks, parity, strict=True):
            check ^= stored
        return checks

    def shortfall(self, lost: Collection[int], lost_parity: Iterable[int] = ()) -> int:
        """How many more rows it would take, at least, to rebuild all of `lost`. Quick."""
        return len(lost) - rank(self._known_checks(lost, lost_parity).values())

    def recipes(self, lost: Iterable[int], lost_parity: Iterable[int] = ()) -> Recipes:
        """How to rebuild each `lost` row that is determined, from the syndrome."""
        return eliminate(self._known_checks(lost, lost_parity))

    def refill(
        self,
        rows: Sequence[bitarray],
        parity: Sequence[bitarray],
        lost: Collection[int],
        lost_parity: Iterable[int] = (),
    ) -> list[int]:
        """Rebuild the `lost` rows in place, and return those that are not determined.

        Lost rows of either kind may hold anything. Undetermined ones are left as they were.
        """
        if recipes := self.recipes(lost, lost_parity):
            apply_recipes(recipes, self.syndrome(rows, parity), rows)
        return [row for row in lost if row not in recipes]

    def _known_checks(self, lost: Iterable[int], lost_parity: Iterable[int]) -> dict[int, int]:
        known = ~sum({1 << check for check in lost_parity})
        return {row: self.columns[row] & known for row in lost}
