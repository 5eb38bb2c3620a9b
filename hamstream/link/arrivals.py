"""Which packets have come, and when to say so."""

import math

from hamstream.link.wire.frames import NUMBERS, LinkFrame
from hamstream.link.wire.packets import MOST_HEARD, STAMPS, Ack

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
