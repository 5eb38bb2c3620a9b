"""Datagrams that arrive twice."""

from random import Random

from hamstream.noise.draws import Events
from hamstream.noise.tally import Tally


class Duplication:
    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._repeats, self._tally = Events(chance, random), tally

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = list(datagrams)
        for at in reversed(self._repeats.within(len(datagrams))):
            arrived.insert(at, datagrams[at])
            self._tally.duplicated_datagrams += 1
        return arrived
