"""Datagrams overtaken by later ones."""

from heapq import heappop, heappush
from math import inf
from random import Random

from hamstream.noise.tally import Tally

LONGEST_HOLD = 4


class Reordering:
    """Holds some datagrams back until 1 to LONGEST_HOLD more have gone in."""

    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._chance, self._random, self._tally = chance, random, tally
        self._held: list[tuple[int, int, bytes]] = []  # a heap of (turn, -number, datagram)
        self._newest_in = self._newest_out = 0

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = []
        for datagram in datagrams:
            turn = self._newest_in = self._newest_in + 1
            if self._random.random() < self._chance:
                turn += self._random.randint(1, LONGEST_HOLD)
            heappush(self._held, (turn, -self._newest_in, datagram))
            arrived += self.release(self._newest_in)
        return arrived

    def release(self, turn: float = inf) -> list[bytes]:
        """The held datagrams whose turn has come; by default, all of them."""
        released = []
        while self._held and self._held[0][0] <= turn:
            _, negated, datagram = heappop(self._held)
            if -negated < self._newest_out:
                self._tally.reordered_datagrams += 1
            self._newest_out = max(self._newest_out, -negated)
            released.append(datagram)
        return released
