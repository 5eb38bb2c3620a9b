"""The set code's work: add rows into their checks, solve for holes, and find flipped bits.

Both take several unknowns or checks at a time from a table of their XORs (the method of the four
Russians), which is about five times as fast as taking them one by one.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, reduce
from operator import and_, or_, xor

from bitarray import bitarray

from hamstream.codec.setcode.groups import Group, Place, arrange
from hamstream.codes.gf2 import support


class Sums:
    """The parity of the rows added so far. A row that is never added counts as zero.

    A check is the XOR of some stretches of its group's rows, and a stretch is the running total
    at its end XOR the running total before its start. Neighbours differ in one check, so rows
    that come in order cost two XORs a layer. Any other order gives the same result, more slowly.
    """

    def __init__(
        self, groups: Sequence[Group], places: Sequence[Sequence[Place]], checks: list[bitarray]
    ) -> None:
        self._places, self._checks = places, checks
        # Until the end, a group's last check holds its running total.
        self._groups = [checks[first : first + count] for first, count in groups]
        self._free = [(1 << count - 1) - 1 for _, count in groups]
        self._standing = [0] * len(groups)

    def add(self, row: int, value: bitarray) -> None:
        """XOR `value` into data row number `row`. It is not kept, so its buffer may be reused."""
        standing = self._standing
        for number, column in self._places[row]:
            group = self._groups[number]
            total = group[-1]
            for check in _ones((standing[number] ^ column) & self._free[number]):
                group[check] ^= total
            standing[number] = column
            total ^= value

    def finish(self) -> list[bitarray]:
        """The parity rows. Nothing may be added afterwards."""
        for group, standing, free in zip(self._groups, self._standing, self._free, strict=True):
            total = group[-1]
            for check in _ones(standing & free):
                group[check] ^= total
            for known in group[:-1]:  # columns have odd weight, so the checks add up to the total
                total ^= known
        return self._checks


_ones = lru_cache(maxsize=4096)(support)


_MOST_SUMMED = 11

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


class SlidingBasis:
    """The columns of unknown rows that come and go. Of two that clash, the longer-lived stays."""

    def __init__(self) -> None:
        self._basis: dict[int, tuple[int, int, int]] = {}

    def add(self, row: int, column: int, now: int, end: int) -> tuple[int, int]:
        """Take a row that is unknown from `now` until `end`. `now` must never go back.

        Returns a mask of rows that cannot be told apart, or else 0, and until when that holds.
        """
        basis, rows = self._basis, 1 << row
        while column:
            known = basis.get(top := column.bit_length())
            if not known or known[0] <= now:
                basis[top] = end, column, rows
                return 0, now
            if known[0] < end:
                basis[top], end = (end, column, rows), known[0]
            column ^= known[1]
            rows ^= known[2]
        return rows, end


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

    def near_recipes(
        self, wanted: Iterable[int], lost: Iterable[int], lost_parity: Iterable[int] = ()
    ) -> Recipes | None:
        """Recipes for the `wanted` rows, each from one group, that take as few rows as can be.

        None if the other `lost` rows are in the way, so that it takes an elimination.
        """
        unknown, unsound = sum({1 << row for row in lost}), set(lost_parity)
        recipes, taken, waiting = Recipes(), 0, list(wanted)
        while waiting:
            for row in (tried := list(waiting)):
                groups = (self.groups[number] for number, _ in self.places[row])
                sums = (one for group in groups for one in self._sums_of(group, unsound))
                if fitting := [
                    (rows, checks) for rows, checks in sums if rows & unknown == 1 << row
                ]:
                    rows, recipe = min(fitting, key=lambda one: (one[0] & ~taken).bit_count())
                    solved = (known for other, known in recipes.items() if rows >> other & 1)
                    recipes[row] = reduce(xor, solved, recipe)
                    unknown, taken = unknown ^ 1 << row, taken | rows
                    waiting.remove(row)
            if waiting == tried:
                return None
        return recipes

    def rows_for(self, recipes: Iterable[int]) -> list[int]:
        """The data rows that count in these recipes. All others cancel out of them."""
        each = (reduce(xor, map(self._rows_in.__getitem__, support(one)), 0) for one in recipes)
        return list(support(reduce(or_, each, 0)))

    @cached_property
    def _rows_in(self) -> list[int]:
        """For each check, a mask of the data rows that enter it."""
        masks = [bitarray(self.data_rows, endian="little") for _ in range(self.parity_rows)]
        for row, column in enumerate(self.columns):
            for check in support(column):
                masks[check][row] = 1
        return [int.from_bytes(mask.tobytes(), "little") for mask in masks]

    def _sums_of(self, group: Group, unsound: set[int]) -> list[tuple[int, int]]:
        """Every sum of a group's checks, as a mask of its data rows and one of its checks."""
        checks = [n for n in range(group.first, group.first + group.checks) if n not in unsound]
        sums = [(0, 0)]
        for check in checks[:_MOST_SUMMED]:
            sums += [(rows ^ self._rows_in[check], mask | 1 << check) for rows, mask in sums]
        return sums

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
