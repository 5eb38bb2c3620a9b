"""What losses tell of the path: how large a datagram it carries, and whether it carries any data.

A packet counts as lost only once a later one is acknowledged. So losses that go on from one round
trip to the next are no outage: something passes, and these packets do not.
"""

import math
from collections.abc import Sequence

from hamstream.link.pace import DATAGRAM
from hamstream.link.streams import Sent

_SIZES = range(DATAGRAM, 256, -64)
_SUSPICIOUS = 3  # round trips
_FIRST_GAP, _LAST_GAP = 2, 512  # data packets between two trials of a larger size
_HOPELESS = 8  # round trips


class LossRun:
    """Counts the round trips in a row that have lost a packet."""

    def __init__(self) -> None:
        self.rounds = 0
        self.since = math.inf
        self._latest = -math.inf

    def note(self, sent_at: float, now: float) -> None:
        if sent_at >= self._latest:
            self.rounds, self.since, self._latest = self.rounds + 1, min(self.since, now), now

    def end(self) -> None:
        self.rounds, self.since = 0, math.inf

    def outlasts(self, timeout: float, now: float) -> bool:
        """On a very slow line, a timeout may hold too few tries to judge by."""
        return self.rounds >= _HOPELESS and now >= self.since + timeout


class DatagramSize:
    """Falls to the smallest size when only smaller packets arrive, and climbs back by trials.

    Random loss can look the same, but then the first trials undo it. This follows RFC 8899.
    """

    def __init__(self) -> None:
        self.limit = DATAGRAM
        self._run, self._suspect = LossRun(), DATAGRAM
        self._trials: list[int] = []
        self._gap = self._countdown = _FIRST_GAP

    def arrived(self, packets: Sequence[Sent]) -> None:
        largest = max((sent.size for sent in packets), default=0)
        self.limit = min(max(self.limit, largest), DATAGRAM)
        if largest >= self._suspect:
            self._run.end()
            self._suspect = DATAGRAM

    def lost(self, packets: Sequence[Sent], now: float) -> None:
        for sent in packets:
            if sent.spans and _SIZES[-1] < sent.size <= self.limit:
                self._suspect = min(self._suspect, sent.size)
                self._run.note(sent.time, now)
        if self._run.rounds >= _SUSPICIOUS:
            self._run.end()
            self.limit, self._suspect, self._trials = _SIZES[-1], DATAGRAM, []
            self._gap = self._countdown = _FIRST_GAP

    def trial(self) -> int | None:
        """A size to try in place of the next data packet, now and then."""
        self._countdown -= 1
        if self.limit == DATAGRAM or self._countdown >= 0:
            return None
        self._trials = [size for size in self._trials if size > self.limit]
        if not self._trials:
            self._trials = [size for size in _SIZES if size > self.limit]
            self._gap = min(2 * self._gap, _LAST_GAP)
        self._countdown = self._gap
        return self._trials.pop(0)
