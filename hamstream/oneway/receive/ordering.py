"""Lets one sender's bundles go in order, once each is whole or no more of it can be expected."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import DatagramKind, Packet

_STRAGGLERS = 0.25  # seconds to wait for datagrams that later ones have overtaken
_PAUSE = 0.05
_MOST_OPEN = 64


@dataclass
class Arrival:
    """The bundles that share a number."""

    first_heard: float
    last_heard: float
    bundles: dict[DatagramKind, Bundle] = field(default_factory=dict)


class Ordering:
    """A number is whole once it has a whole bundle of each of `kinds`."""

    def __init__(self, *kinds: DatagramKind) -> None:
        self._kinds = kinds
        self._open: dict[int, Arrival] = {}
        self._next = 0

    @property
    def held(self) -> int:
        return sum(b.held for arrival in self._open.values() for b in arrival.bundles.values())

    def add(self, packet: Packet, now: float) -> None:
        kind, _, number, shape = packet.head
        if number < self._next or kind not in self._kinds:
            return
        if not (arrival := self._open.get(number)):
            arrival = self._open[number] = Arrival(now, now)
        if not (bundle := arrival.bundles.get(kind)):
            bundle = arrival.bundles[kind] = Bundle(shape)
        arrival.last_heard = now
        bundle.add(packet)

    def ripe(self, now: float, *, final: bool = False) -> Iterator[dict[DatagramKind, Bundle]]:
        while self._open:
            number = min(self._open)
            arrival = self._open[number]
            pressed = final or len(self._open) > _MOST_OPEN
            quiet = now - arrival.last_heard
            for bundle in arrival.bundles.values():
                bundle.solve(eager=pressed or quiet >= _PAUSE)
            if sum(bundle.is_whole for bundle in arrival.bundles.values()) == len(self._kinds):
                due = number == self._next or now - arrival.first_heard >= _STRAGGLERS
            else:
                due = quiet >= _STRAGGLERS and any(
                    other is not arrival and now - other.first_heard >= _STRAGGLERS
                    for other in self._open.values()
                )
            if not (due or pressed):
                return
            self._next = number + 1
            yield self._open.pop(number).bundles
