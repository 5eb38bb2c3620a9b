"""Settles the last few errors of a crossed block one codeword at a time.

Passes over whole rows stall on errors that pair up in both layers, mostly with errors in the
outer parity, which the inner layer does not cover. Here the dirty codewords are few enough to
list, so each can be weighed against the codewords that cross it.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from bitarray import bitarray

from hamstream.codec.layer import Holes, Layer

_ROUNDS, _ROUNDS_A_START = 48, 4
_SUSPECTS = 8
# A flip in a clean column costs this much at least: itself, and three checks that then fail.
_INNOCENT = 4


class NearestSearch:
    def __init__(
        self,
        outer: Layer,
        inner: Layer,
        rows: Sequence[bitarray],
        straight: Sequence[bitarray],
        blind: Holes,
    ) -> None:
        """`straight` is the outer syndrome, and `blind` the holes in the outer parity."""
        self._outer, self._inner, self._rows = outer, inner, rows
        self._chosen: list[tuple[int, int]] = []
        self._blind = [(row - len(inner.columns), start, stop) for row, start, stop in blind]
        self._straight, self._diagonal = self._listed_outer(straight), _listed(inner.syndrome(rows))

    def peel(self) -> bool:
        """Flip each bit that one layer names and the other suspects. True if that clears all."""
        outer, inner, bits = self._outer, self._inner, self._outer.bits
        before = None
        while before != (dirty := len(self._straight) + len(self._diagonal)):
            before = dirty
            for bit in list(self._straight):
                row = outer.row_named.get(self._straight[bit])
                if row is None or self._seen(bit) != -1:
                    continue
                if row >= len(inner.columns) or (bit + inner.offsets[row]) % bits in self._diagonal:
                    self._flip(row, bit)
            for diagonal in list(self._diagonal):
                row = inner.row_named.get(self._diagonal[diagonal])
                if row is not None and (diagonal - inner.offsets[row]) % bits in self._straight:
                    self._flip(row, (diagonal - inner.offsets[row]) % bits)
        return not self._diagonal

    def weigh(self, received: Sequence[bitarray], intact: Callable[[], bool]) -> bool:
        """Seek the valid block nearest to `received`, until `intact()` or the rounds run out."""
        bits = self._inner.bits
        most = max(bits // 400, min(bits // 3 + 8, 1200))
        if len(self._diagonal) > most:  # not a stall, but a block beyond repair
            return False
        doubted = set(self._straight)
        unexplained = set(doubted)
        # With the outer parity as it arrived, a column costs one error for each check that fails.
        parity = range(len(self._inner.columns), len(self._rows))
        failing = self._listed_outer([self._rows[row] ^ received[row] for row in parity])
        for bit, syndrome in self._straight.items():
            _toggle(failing, bit, syndrome)
        self._straight = failing
        jitter, tried = random.Random(0), set[int]()
        waiting, effort = list(self._diagonal), 2 * most + 100
        for attempt in range(_ROUNDS):
            crossings = self._crossings()
            for diagonal in waiting:
                unexplained.update(self._settle(diagonal, received, crossings, jitter, attempt))
            if intact():
                return True
            if attempt % _ROUNDS_A_START == _ROUNDS_A_START - 1:
                # Wrong choices can prop each other up, so that no single diagonal escapes them.
                while self._chosen:
                    self._flip(*self._chosen.pop())
                unexplained.update(doubted)
            tried.update(waiting)
            unexplained.intersection_update(self._straight)
            effort -= len(waiting) + len(unexplained) // 10
            if effort < 0 or not (waiting := self._promising(unexplained, tried)):
                break
            jitter.shuffle(waiting)
        return False

    def _settle(
        self,
        diagonal: int,
        received: Sequence[bitarray],
        crossings: dict[int, list[int]],
        jitter: random.Random,
        attempt: int,
    ) -> list[int]:
        """Make one diagonal valid by the cheapest flips; return the columns that changed."""
        inner = self._inner
        places = [(diagonal - offset) % inner.bits for offset in inner.offsets]
        costs = [
            (1.0 if self._rows[row][bit] == received[row][bit] else -1.0)
            + self._strain(row, bit, crossings)
            for row, bit in enumerate(places)
        ]
        if attempt > 1:  # the cheapest answer has failed the checksum, so let its rivals through
            costs = [cost + jitter.uniform(-1.5, 1.5) for cost in costs]
        # The cheapest set of suspects for each syndrome; one more row of any kind may join it.
        best: dict[int, tuple[float, tuple[int, ...]]] = {self._diagonal.get(diagonal, 0): (0, ())}
        cheapest = sorted(range(len(costs)), key=costs.__getitem__)[:_SUSPECTS]
        for row in [*cheapest[:2], *(row for row in cheapest[2:] if costs[row] < _INNOCENT)]:
            for rest, (cost, chosen) in list(best.items()):
                after, option = rest ^ inner.columns[row], (cost + costs[row], (*chosen, row))
                if after not in best or option < best[after]:
                    best[after] = option
        options = [best[0]] if 0 in best else []
        for rest, (cost, chosen) in best.items():
            if (last := inner.row_named.get(rest)) is not None and last not in chosen:
                options.append((cost + costs[last], (*chosen, last)))
        _, flips = min(options, default=(0, ()))
        for row in flips:
            self._flip(row, places[row])
            self._chosen.append((row, places[row]))
        return [places[row] for row in flips]

    def _strain(self, row: int, bit: int, crossings: dict[int, list[int]]) -> float:
        """How many more errors the column at `bit` would need if this bit of it flipped."""
        inner, columns, seen = self._inner, self._outer.columns, self._seen(bit)
        now = self._straight.get(bit, 0)
        then = now ^ columns[row] & seen
        before: float = now.bit_count()
        after: float = then.bit_count()
        for other in crossings.get(bit, ()):  # a diagonal still dirty may yet take some blame
            if other != row and (bit + inner.offsets[other]) % inner.bits in self._diagonal:
                before = min(before, 1.5 + (now ^ columns[other] & seen).bit_count())
                after = min(after, 1.5 + (then ^ columns[other] & seen).bit_count())
        return after - before

    def _crossings(self) -> dict[int, list[int]]:
        """For each column, the rows at which dirty diagonals cross it."""
        crossings, bits = defaultdict(list), self._inner.bits
        for diagonal in self._diagonal:
            for row, offset in enumerate(self._inner.offsets):
                crossings[(diagonal - offset) % bits].append(row)
        return crossings

    def _promising(self, unexplained: set[int], tried: set[int]) -> list[int]:
        """Diagonals that are dirty, or that cross costly columns where a flip would ease them."""
        inner, relief = self._inner, Counter[int]()
        for bit in unexplained:
            syndrome, seen = self._straight[bit], self._seen(bit)
            for column, offset in zip(self._outer.columns, inner.offsets, strict=False):
                eased = syndrome.bit_count() - (syndrome ^ column & seen).bit_count()
                if eased > 0:
                    diagonal = (bit + offset) % inner.bits
                    relief[diagonal] += eased + 2 * (diagonal in tried)
        return list(
            {
                *self._diagonal,
                *(
                    key
                    for key, eased in relief.most_common(self._inner.bits // 100_000 + 40)
                    if eased > 2
                ),
            }
        )

    def _listed_outer(self, checks: Sequence[bitarray]) -> dict[int, int]:
        for check, start, stop in self._blind:
            checks[check][start:stop] = 0
        return _listed(checks)

    def _seen(self, bit: int) -> int:
        """A mask of the outer checks that arrived for the column at `bit`."""
        mask = -1
        for check, start, stop in self._blind:
            if start <= bit < stop:
                mask ^= 1 << check
        return mask

    def _flip(self, row: int, bit: int) -> None:
        self._rows[row].invert(bit)
        _toggle(self._straight, bit, self._outer.columns[row] & self._seen(bit))
        if row < len(self._inner.columns):
            diagonal = (bit + self._inner.offsets[row]) % self._inner.bits
            _toggle(self._diagonal, diagonal, self._inner.columns[row])


def _listed(syndrome: Sequence[bitarray]) -> dict[int, int]:
    """The syndrome of each dirty codeword."""
    dirty: dict[int, int] = {}
    for index, check in enumerate(syndrome):
        for codeword in check.search(1):
            dirty[codeword] = dirty.get(codeword, 0) | 1 << index
    return dirty


def _toggle(dirty: dict[int, int], codeword: int, column: int) -> None:
    if syndrome := dirty.pop(codeword, 0) ^ column:
        dirty[codeword] = syndrome
