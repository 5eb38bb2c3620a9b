"""Measures the path from acknowledgements: what it delivers, and how long a queue stands in it."""

import math
from collections import deque
from dataclasses import dataclass

from hamstream.link.flight import Sent
from hamstream.link.wire.packets import STAMPS

_DRIFT = 2e-4  # between the two ends' clocks
_LEAST_TRIP = 0.05  # a shaper lets a short burst through at any speed
_STAMP_SPAN = STAMPS / 1e6


@dataclass
class Reading:
    """What was seen over one round."""

    peak: float = 0.0
    """The highest rate of delivery."""
    queue: float = math.inf
    """The shortest wait on the way to the peer."""
    busy: bool = False
    """Whether there was enough to send for `peak` to mean something."""


class Gauge:
    def __init__(self) -> None:
        self.reading = Reading()
        self.delivered = 0
        self.least_trip = self.trip = 0.0
        """`trip` is a round trip as it would be without our own queue. Both start at 0."""
        self._least_delay = math.inf
        self._origin: tuple[int, float] | None = None
        self._history = deque[tuple[float, float, int]]()
        self._idle_at = -math.inf

    def count(self, sent: Sent) -> None:
        self.delivered += sent.size
        if sent.idle:
            self._idle_at = max(self._idle_at, sent.time)

    def time(self, sent: Sent, stamp: int, now: float, rate: float, span: float) -> None:
        """`sent` reached the peer at `stamp` by its clock. Rates are taken over `span` seconds."""
        delay, trip = self._delay(sent, stamp), now - sent.time
        since = sent.time - self._history[-1][1] if self._history else 0.0
        self._least_delay = min(self._least_delay + _DRIFT * since, delay)
        queue = max(delay - self._least_delay - sent.size / rate, 0.0)
        self.least_trip = min(self.least_trip or trip, trip)
        clear = max(trip - queue, self.least_trip)
        self.trip += (clear - self.trip) / 8 if self.trip else clear
        self.reading.queue = min(self.reading.queue, queue)
        # However little is being sent, this packet did cross within its round trip.
        self.reading.peak = max(self.reading.peak, sent.size / max(trip, _LEAST_TRIP))
        self._sample(sent.time + delay, sent.time, span)

    def accept_delay(self, delay: float) -> None:
        """The path has grown longer by this much."""
        self._least_delay += delay
        self.least_trip += delay

    def _delay(self, sent: Sent, stamp: int) -> float:
        """How much longer this packet took than the first. The two clocks need not agree."""
        first_stamp, first_time = self._origin = self._origin or (stamp, sent.time)
        delay = (stamp - first_stamp) / 1e6 - (sent.time - first_time)
        return (delay + _STAMP_SPAN / 2) % _STAMP_SPAN - _STAMP_SPAN / 2

    def _sample(self, arrived: float, sent_at: float, span: float) -> None:
        history = self._history
        history.append((arrived, sent_at, self.delivered))
        while len(history) > 2 and history[1][0] <= arrived - span:
            history.popleft()
        then, sent_then, delivered = history[0]
        # Arrivals can bunch up, but nothing is delivered faster than it was sent.
        rate = (self.delivered - delivered) / max(arrived - then, sent_at - sent_then, span)
        self.reading.peak = max(self.reading.peak, rate)
        self.reading.busy |= self._idle_at <= sent_then and arrived - then >= span
