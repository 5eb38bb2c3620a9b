"""A socket that is paced, and deaf."""

import errno
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from hamstream.container.layout.options import DATAGRAM
from hamstream.net.accepting import Warn
from hamstream.net.address import Address
from hamstream.net.datagrams import send_now
from hamstream.net.pacing import Pacer
from hamstream.net.sockets import address_of, connect_udp, failure, resolve
from hamstream.net.transfer.beats import BEAT_EVERY

DEFAULT_RATE = 8 << 20

_BURST = 32  # datagrams sent back to back, which even a small socket buffer holds
_SMALL_A_SECOND = 10_000  # small datagrams fill a buffer almost as fast as full ones
# Each costs a datagram, as a lossy link would: a firewall, a full queue, a receiver not yet up.
_PASSING = {errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENOBUFS, errno.EPERM}
_OUTAGES = {errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN}


class Transmitter:
    def __init__(self, sock: socket.socket, rate: int, warn: Warn) -> None:
        sock.setblocking(True)
        self.rate = rate
        self._socket, self._pacer, self._warn = sock, Pacer(rate), warn
        self._least_cost = min(rate // _SMALL_A_SECOND, DATAGRAM)
        self._peer = address_of(sock.getpeername())
        self._sent_at = time.monotonic()
        self._warned = False

    def send(
        self,
        datagrams: Iterable[bytes],
        *,
        apart: float = 0,
        wait: Callable[[float], None] = time.sleep,
        sent: Callable[[list[bytes]], None] = lambda burst: None,
    ) -> None:
        """Send at the rate, and on average at least `apart` seconds apart. `sent` is told of it."""
        least = max(self._least_cost, round(apart * self.rate))
        for burst, cost in self._bursts(datagrams, least):
            now = time.monotonic()
            wait(self._pacer.reserve(cost, now) - now)
            for datagram in burst:
                send_now(self._socket, datagram, None, self._failed)
            self._sent_at = time.monotonic()
            sent(burst)

    def show_life(self, beat: bytes) -> None:
        """Send `beat`, if nothing has been sent for a while."""
        if time.monotonic() - self._sent_at >= BEAT_EVERY:
            self.send([beat])

    def _bursts(self, datagrams: Iterable[bytes], least: int) -> Iterator[tuple[list[bytes], int]]:
        portion, burst, cost = self._pacer.portion(_BURST * DATAGRAM), [], 0
        for datagram in datagrams:
            burst.append(datagram)
            cost += max(len(datagram), least)
            if cost >= portion or len(burst) == _BURST:
                yield burst, cost
                burst, cost = [], 0
        if burst:
            yield burst, cost

    def _failed(self, error: OSError) -> None:
        if error.errno not in _PASSING | _OUTAGES:
            raise failure(f"cannot send to {self._peer}", error) from None
        if not self._warned:
            self._warn(f"{self._peer}: {error.strerror}; sending on, as UDP needs no reply")
        self._warned = True


@contextmanager
def transmitting(to: Address, rate: int | None, warn: Warn) -> Iterator[Transmitter]:
    with connect_udp(resolve(to)) as sock:
        yield Transmitter(sock, rate or DEFAULT_RATE, warn)
