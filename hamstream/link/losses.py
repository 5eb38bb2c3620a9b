"""Acknowledgements and losses: which packets have come, and which of those sent are lost."""

import math

from hamstream.link.frames import NUMBERS, LinkFrame
from hamstream.link.packets import MOST_HEARD, STAMPS, Ack
from hamstream.link.streams import Sent

ACK_DELAY = 0.01
"""Seconds that an acknowledgement waits for data to ride with."""
_ACK_AT_ONCE = 24 << 10
_FEWEST_HEARD = 64
_MEMORY = 0.5  # seconds, at least, for which each packet is acknowledged again


class Arrivals:
    def __init__(self) -> None:
        self.largest = -1
        self.spoiled = 0
        """Datagrams that came and could not be mended."""
        self.repeats = 0
        """Packets that came again, since the last acknowledgement."""
        self.ack_at = math.inf
        self._heard = self._flips = self._stamp = self._unacked = 0
        self._marks, self._marked_at = (0, 0), -math.inf

    def number_of(self, frame: LinkFrame) -> int:
        """The whole number, of which the header has the low bits."""
        nearest = self.largest + (frame.number - self.largest + NUMBERS // 2) % NUMBERS
        return max(nearest - NUMBERS // 2, 0)

    def note(self, frame: LinkFrame, now: float) -> None:
        ahead = self.number_of(frame) - self.largest
        if now - self._marked_at > _MEMORY:
            self._marks, self._marked_at = (self._marks[1], self.largest), now
        if ahead > 0:
            self._heard = (self._heard << min(ahead, MOST_HEARD) | 1) % (1 << MOST_HEARD)
            self.largest += ahead
            self._stamp = round(now * 1e6) % STAMPS
            self._flips += frame.flips
        elif -ahead < MOST_HEARD and not self._heard >> -ahead & 1:
            self._heard |= 1 << -ahead
            self._flips += frame.flips
        else:
            self.repeats += 1
        self._unacked += frame.size
        self.ack_at = min(self.ack_at, now if self._unacked >= _ACK_AT_ONCE else now + ACK_DELAY)

    def take_ack(self) -> Ack:
        self.ack_at, self._unacked, self.repeats = math.inf, 0, 0
        span = min(max(self.largest - self._marks[0], _FEWEST_HEARD), MOST_HEARD)
        return Ack(self.largest, self._heard % (1 << span), self._stamp, self._flips, self.spoiled)


_FIRST_GUESS = 0.15  # seconds for a round trip
_LEAST_PATIENCE = 0.005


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
