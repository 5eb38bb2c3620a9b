"""Lost datagrams, one by one or in runs."""

from random import Random

from hamstream.noise.tally import Tally


class Loss:
    """A Gilbert-Elliott chain that loses all in its bad state and nothing in its good one.

    It is bad for `share` of the datagrams, `run` at a time on average. With no `run`, the next
    state does not depend on the last, and losses are independent.
    """

    def __init__(self, share: float, run: float | None, random: Random, tally: Tally) -> None:
        self._draw, self._tally = random.random, tally
        self._after_loss = self._after_arrival = share
        if run is not None and share < 1:
            self._after_loss = 1 - 1 / run
            self._after_arrival = share / (1 - share) / run
        self._chance = share  # start in the steady state, so short streams lose their share too

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = []
        for datagram in datagrams:
            if self._draw() < self._chance:
                self._chance = self._after_loss
                self._tally.lost_datagrams += 1
            else:
                self._chance = self._after_arrival
                arrived.append(datagram)
        return arrived
