"""Packets that have been sent, until each is acknowledged or given up for lost."""

import math
from dataclasses import dataclass

from hamstream.codec import Code
from hamstream.link.arrivals import ACK_DELAY
from hamstream.link.stream import Stream
from hamstream.link.wire.packets import Ack, Reset, Window

_FIRST_GUESS = 0.15  # seconds for a round trip
_LEAST_PATIENCE = 0.005

Span = tuple[Stream, int, int]


@dataclass(slots=True)
class Sent:
    time: float
    size: int
    code: Code | None
    spans: list[Span]
    notices: list[tuple[Stream, Window | Reset]]
    gentle: bool = False
    """Sent slowly enough that no queue of ours can have dropped it."""
    idle: bool = False
    """The line was left idle before it, so it says little about the line's speed."""


class Flight:
    def __init__(self, in_order: bool) -> None:
        self.next_number = 0
        self.size = 0
        """Bytes on their way."""
        self.loss_at = math.inf
        """When a packet that others have overtaken will count as lost."""
        self.round_trip = self._latest = _FIRST_GUESS
        self._spread = _FIRST_GUESS / 4
        self._in_order = in_order
        self._sent: dict[int, Sent] = {}
        self._largest = -1
        self._written_off: dict[int, float] = {}
        self._patience = _LEAST_PATIENCE

    @property
    def oldest(self) -> Sent | None:
        return next(iter(self._sent.values()), None)

    @property
    def answer_time(self) -> float:
        """How long an acknowledgement may take, before its absence means something."""
        return self.round_trip + max(4 * self._spread, 2 * ACK_DELAY)

    def expect(self, round_trip: float) -> None:
        """A hint, until one has been measured."""
        self.round_trip = max(self.round_trip, round_trip)

    def add(self, sent: Sent) -> None:
        self._sent[self.next_number] = sent
        self.next_number += 1
        self.size += sent.size

    def acknowledge(self, ack: Ack, now: float) -> tuple[list[Sent], Sent | None]:
        """The packets that `ack` is the first to confirm, and its largest if that is one."""
        numbers = []
        for number in self._sent:
            if number > ack.largest:
                break
            if ack.heard >> ack.largest - number & 1:
                numbers.append(number)
        newest = self._sent.get(ack.largest) if ack.largest > self._largest else None
        if newest:
            self._time(now - newest.time)
            self._largest = ack.largest
        self._learn_patience(ack, now)
        return [self._remove(number) for number in numbers], newest

    def take_lost(self, now: float) -> list[Sent]:
        wait = 0 if self._in_order else self._latest + self._patience
        self.loss_at, numbers = math.inf, []
        for number, sent in self._sent.items():
            if number > self._largest:
                break
            if sent.time + wait > now:
                self.loss_at = sent.time + wait
                break
            numbers.append(number)
        if not self._in_order:
            self._written_off.update(dict.fromkeys(numbers, now))
        return [self._remove(number) for number in numbers]

    def _learn_patience(self, ack: Ack, now: float) -> None:
        """A packet that arrives after all shows how far this path reorders."""
        for number, since in list(self._written_off.items()):
            if number <= ack.largest and ack.heard >> ack.largest - number & 1:
                self._patience = min(self._patience + now - since, self.round_trip + 0.05)
                self._written_off.clear()
                return
            if now - since > self.round_trip:
                del self._written_off[number]

    def _time(self, sample: float) -> None:
        self._latest = sample
        if self._largest < 0:
            self.round_trip, self._spread = sample, sample / 2
        else:
            self._spread += (abs(sample - self.round_trip) - self._spread) / 4
            self.round_trip += (sample - self.round_trip) / 8

    def _remove(self, number: int) -> Sent:
        sent = self._sent.pop(number)
        self.size -= sent.size
        return sent
