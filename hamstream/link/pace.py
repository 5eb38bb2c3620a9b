"""How fast to send.

Loss is no sign of congestion here, as a radio loses packets at any speed. The rate is the best
that was lately delivered, as in BBR. Packets are paced to it, a window keeps the queue short, and
a queue that stands all the same shows that the rate has fallen.
"""

import math
from collections import deque
from dataclasses import dataclass

from hamstream.link.packets import STAMPS
from hamstream.link.streams import Sent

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


DATAGRAM = 1232

_FIRST_FLIGHT = {False: 700, True: 7000}  # bytes a round trip: on a line, and in datagrams
_QUICK_FLIGHT, _FIRST_TRIP = 2500, 0.1
_LEAST_RATE = 30.0
_FRAME_TIME, _FAST_FRAME_TIME = 0.1, 0.01
_LEAST_FRAME, _GOOD_FRAME, _MOST_FRAME = 256, 8 << 10, 512 << 10
_LONE_FRAME_TIME, _LONE_FRAME = 1.0, 2 << 10  # with no other stream to hold up
_LEAST_ROUND = 0.02
_LEAST_QUEUE = 0.025  # seconds; a busy machine adds this much by itself
_SEARCH, _DRAIN = 2.5, 0.85
_CYCLE = (1.25, 0.75, *[1.0] * 6)  # look for more room, drain what that queued, cruise
_PATIENCE = 3  # rounds in which a search may find nothing
_REMEMBERED = 12  # rounds
_STUBBORN = 6  # round trips of draining, after which a delay is the path's and not our queue
_CATCH_UP = 0.04  # timers fire late; this much lost time is made good
_EARLY = 0.002  # seconds by which a packet may leave early, to share a wake-up with others


class LossShare:
    """The share of recent packets that were lost."""

    def __init__(self, guess: float) -> None:
        self.share, self._count = guess, 8

    def note(self, lost: bool) -> None:
        self._count = min(self._count + 1, 300)
        self.share += (lost - self.share) / self._count


class Pace:
    rate: float
    """Bytes a second that keep the path full, counting those that it loses."""
    frame_size: int
    """The longest frame that holds up the next one only briefly."""

    def __init__(self, datagrams: bool, cap: float | None) -> None:
        self._datagrams, self._cap = datagrams, cap or math.inf
        self._gauge = Gauge()
        self._peaks = deque([_FIRST_FLIGHT[datagrams] / _FIRST_TRIP], _REMEMBERED)
        self._loss = LossShare(0.0)
        self._gain, self._phase = _SEARCH, 0
        self._searching, self._peak_before = _PATIENCE, 0.0
        self._drains, self._drained_at = 0, -math.inf
        self._free_at = self._round_end = -math.inf
        self._idle = True
        self._ack_debt = 0
        self.shared = False
        """Whether several streams are open."""
        self._settle()

    def due(self, in_flight: int) -> float:
        """When the next packet may leave."""
        return self._free_at - _EARLY if in_flight < self._window else math.inf

    def sent(self, sent: Sent) -> None:
        self._spend(sent.size / min(self._gain * self.rate, self._cap), sent.time)
        sent.idle, self._idle = self._idle, False
        if sent.spans:
            self._ack_debt = 0
        sent.gentle = sent.idle or self._gain < 1

    def sent_ack(self, size: int, now: float) -> None:
        """These count against a cap alone. The measured rate is what they leave over."""
        size = min(size, self.frame_size - self._ack_debt)  # or data might never get a turn
        self._ack_debt += size
        self._spend(max(size, 0) / self._cap, now)

    def rest(self) -> None:
        """A packet could have left, and there was nothing to send."""
        self._idle = True

    def lost(self, sent: Sent) -> None:
        if sent.gentle:
            self._loss.note(True)

    def delivered(self, packets: list[Sent], newest: Sent | None, stamp: int, now: float) -> None:
        """`newest` reached the peer at `stamp`, by the peer's clock."""
        gauge = self._gauge
        for sent in packets:
            gauge.count(sent)
            if sent.gentle:
                self._loss.note(False)
        if newest is None:
            return
        if not gauge.trip:
            self._start(now - newest.time)
        gauge.time(newest, stamp, now, self.rate, 0.7 * self._round)
        self._peaks[-1] = max(self._peaks[-1], gauge.reading.peak)
        if now >= self._round_end:
            reading, gauge.reading = gauge.reading, Reading()
            if reading.queue > 1.5 * self._allowed_queue:
                self._drain(reading, newest.time, now)
            elif reading.busy or self._drains:
                self._explore(reading)
            self._round_end = now + self._round
        self._settle()

    def _start(self, trip: float) -> None:
        """The first answer has come. Only a quick one rules out a very slow line."""
        flight = _FIRST_FLIGHT[self._datagrams]
        if trip < 1.5 * _FIRST_TRIP:
            flight = max(flight, _QUICK_FLIGHT)
        self._peaks[0] = flight / max(trip, _FIRST_TRIP)

    def _spend(self, seconds: float, now: float) -> None:
        self._free_at = max(self._free_at, now if self._idle else now - _CATCH_UP) + seconds

    def _drain(self, reading: Reading, sent_at: float, now: float) -> None:
        """The slowest hop was never idle in this round, so what it delivered is its rate."""
        if reading.busy:
            self._peaks.append(reading.peak)
            while self._drains and len(self._peaks) > 2:  # one slow round may be the machine's
                self._peaks.popleft()
            self._searching = 0
        self._gain, self._phase = _DRAIN, 1
        if sent_at > self._drained_at:
            self._drains, self._drained_at = self._drains + 1, now
        if self._drains > _STUBBORN:
            self._gauge.accept_delay(reading.queue)
            self._drains = 1

    def _explore(self, reading: Reading) -> None:
        best, self._drains = max(self._peaks), 0
        if reading.busy:
            self._peaks.append(reading.peak)
        if self._searching:
            if best > 1.2 * self._peak_before:
                self._searching, self._peak_before = _PATIENCE, best
            else:
                self._searching -= 1
            self._gain, self._phase = _SEARCH if self._searching else _CYCLE[1], 1
            return
        self._phase = (self._phase + 1) % len(_CYCLE)
        self._gain = _CYCLE[self._phase]
        if self._phase == 0:
            self._peak_before = best
        elif self._phase <= 3 and best > 1.12 * self._peak_before:  # there may be much more
            self._gain, self._searching, self._peak_before = _SEARCH, _PATIENCE, best

    def _settle(self) -> None:
        """Work out what follows from the rate."""
        rate = max(self._peaks) / (1 - min(self._loss.share, 0.6))
        self.rate = rate = min(max(rate, _LEAST_RATE), self._cap)
        size = min(rate * _FRAME_TIME, max(_GOOD_FRAME, rate * _FAST_FRAME_TIME))
        if not self.shared:
            size = max(size, min(rate * _LONE_FRAME_TIME, _LONE_FRAME))
        most = DATAGRAM if self._datagrams else _MOST_FRAME
        self.frame_size = int(min(max(size, _LEAST_FRAME), most))
        least_trip, frame_time = self._gauge.least_trip or _FIRST_TRIP, self.frame_size / rate
        self._round = max(least_trip, 2 * frame_time, _LEAST_ROUND)
        self._allowed_queue = max(_LEAST_QUEUE, least_trip / 4, frame_time * 0.6)
        trip = (self._gauge.trip or _FIRST_TRIP) + self._allowed_queue
        self._window = rate * trip * (2 if self._gain == _SEARCH else max(self._gain, 1))
