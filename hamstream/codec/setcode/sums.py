"""Adds rows into their checks as they pass, so that only the parity is held in memory."""

from collections.abc import Sequence
from functools import lru_cache

from bitarray import bitarray

from hamstream.codec.setcode.groups import Group, Place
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
