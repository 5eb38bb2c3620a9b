"""One direction of a UDP client's traffic."""

import math
from collections import deque
from collections.abc import Callable
from time import monotonic

import anyio

from hamstream.net.pacing import Pacer
from hamstream.net.relay.link import ENTRY_BYTES, QUEUE_BYTES, BadLine
from hamstream.noise import Channel

_HOLD = 0.1  # seconds that a datagram held for reordering waits for another to follow it
_RETRY_AFTER = 0.001


class DatagramQueue:
    """Damages datagrams, and gives each to `send` when it is due.

    `send` returns whether the datagram went out, or raises BlockingIOError to be asked again.
    UDP has no back-pressure, so a full queue turns datagrams away, as a router's does.
    """

    def __init__(self, link: BadLine, channel: Channel, send: Callable[[bytes], bool]) -> None:
        self.last_active = monotonic()
        self._channel, self._send = channel, send
        self._delay, self._pacer = link.delay, Pacer(link.rate)
        self._queue: deque[tuple[float, bytes]] = deque()
        self._size = self._unsent = 0
        self._release_at = math.inf
        self._wake_at = math.inf
        self._woken = anyio.Event()

    @property
    def busy(self) -> bool:
        return bool(self._queue) or self._channel.holding

    def take(self, datagram: bytes) -> None:
        now = self.last_active = monotonic()
        self._enqueue(self._channel.apply_datagram(datagram), now)
        self._release_at = now + _HOLD if self._channel.holding else math.inf
        if self._send_due(now) < self._wake_at:
            self._woken.set()

    async def run(self) -> None:
        """Send whatever `take` could not send at once, until cancelled."""
        while True:
            now = monotonic()
            if self._release_at <= now:
                self._release_at = math.inf
                self._enqueue(self._channel.release(), now)
            self._wake_at = self._send_due(now)
            self._woken = anyio.Event()
            with anyio.move_on_after(self._wake_at - monotonic()):
                await self._woken.wait()

    def finish(self) -> int:
        """Send what is due or merely held, and return how many datagrams never went out."""
        now = monotonic()
        self._enqueue(self._channel.release(), now)
        self._send_due(now)
        return self._unsent + len(self._queue)

    def _enqueue(self, datagrams: list[bytes], now: float) -> None:
        for datagram in datagrams:
            if self._size >= QUEUE_BYTES:
                self._unsent += 1
                continue
            self._queue.append((self._pacer.reserve(len(datagram), now) + self._delay, datagram))
            self._size += len(datagram) + ENTRY_BYTES

    def _send_due(self, now: float) -> float:
        """Send all that is due, and return when there will next be work."""
        while self._queue:
            due, datagram = self._queue[0]
            if due > now:
                return min(due, self._release_at)
            try:
                if not self._send(datagram):
                    self._unsent += 1
            except BlockingIOError:  # lanes share a socket, and only one task may wait on it
                return now + _RETRY_AFTER
            self._queue.popleft()
            self._size -= len(datagram) + ENTRY_BYTES
            self.last_active = now
        return self._release_at
