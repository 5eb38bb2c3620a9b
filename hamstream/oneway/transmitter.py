"""Puts datagrams on the wire at a rate, whatever the network does meanwhile."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import count

from hamstream.container.live.scanner import BEAT_EVERY
from hamstream.container.options import DATAGRAM
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Warn, failure
from hamstream.sockets.pacing import Pacer
from hamstream.sockets.target import Target
from hamstream.sockets.udp import Dialler

DEFAULT_RATE = 8 << 20

_BURST = 32  # datagrams sent back to back, which even a small socket buffer holds
_SMALL_A_SECOND = 10_000  # small datagrams fill a buffer almost as fast as full ones
_CHECK_EVERY = 0.25  # seconds between looks at the route, as not every change of it is an error
_OUTAGE = 5.0  # seconds for which datagrams wait to leave, which is within a receiver's timeout
_RETRY_AFTER = 0.02

Wait = Callable[[float], None]


class Transmitter:
    """No error is final, since a route, a firewall or a receiver that is not up may all change.

    Only a service follows a name to another host, since half of a file is of no use there.
    """

    def __init__(self, to: Address, rate: int, warn: Warn, *, is_service: bool) -> None:
        self.rate = rate
        self.has_sent = False
        self.trouble: OSError | None = None
        self._to, self._pacer, self._warn, self._is_service = to, Pacer(rate), warn, is_service
        self._dialler = Dialler(
            Target(to, (lambda _: None) if is_service else None), broadcast=True
        )
        self._least_cost = min(rate // _SMALL_A_SECOND, DATAGRAM)
        self._sent_at = self._left_at = self._checked_at = time.monotonic()
        self._warned = False
        if not is_service:
            self._dialler.connect()

    def close(self) -> None:
        self._dialler.close()

    def await_route(self, wait: Wait, *, until: Callable[[], bool]) -> None:
        """Wait for the network to come up. Raises OSError if `until()` is true before that."""
        for tries in count():
            if not (error := self._check_route()):
                return
            if until():
                raise _nothing_sent(error)
            if tries == 1:
                self._warn(f"{error.strerror}; the log is held until it can be sent")
            wait(_CHECK_EVERY)

    def send(
        self,
        datagrams: Iterable[bytes],
        *,
        apart: float = 0,
        wait: Wait = time.sleep,
        sent: Callable[[list[bytes]], None] = lambda burst: None,
    ) -> None:
        """Send at the rate, and on average at least `apart` seconds apart. `sent` is told of it."""
        least = max(self._least_cost, round(apart * self.rate))
        for burst, cost in self._bursts(datagrams, least):
            now = time.monotonic()
            wait(self._pacer.reserve(cost, now) - now)
            if time.monotonic() >= self._checked_at + _CHECK_EVERY:
                self._check_route()
            for datagram in burst:
                self._send_one(datagram, wait)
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

    def _send_one(self, datagram: bytes, wait: Wait) -> None:
        """What this machine refuses to send is tried again, so a short outage costs nothing."""
        while True:
            try:
                if self._dialler.send_now(datagram, self._failed):
                    self.has_sent, self._left_at = True, time.monotonic()
                    return
            except BlockingIOError:
                self._dialler.wait_for_room()
                continue
            if time.monotonic() > self._left_at + _OUTAGE:
                return
            wait(_RETRY_AFTER)
            self._check_route()

    def _check_route(self) -> OSError | None:
        self._checked_at = time.monotonic()
        if self._is_service:
            self._dialler.look_up()
        try:
            self._dialler.connect()
        except OSError as error:
            return error
        return None

    def _failed(self, error: OSError) -> None:
        self.trouble = error
        if not self._warned:
            self._warn(f"{self._to}: {error.strerror}; sending on, as UDP needs no reply")
        self._warned = True


@contextmanager
def transmitting(
    to: Address, rate: int | None, warn: Warn, *, is_service: bool = False
) -> Iterator[Transmitter]:
    """Raises OSError at the end if this machine let not one datagram out."""
    with closing(Transmitter(to, rate or DEFAULT_RATE, warn, is_service=is_service)) as transmitter:
        yield transmitter
    if transmitter.trouble and not transmitter.has_sent:
        raise _nothing_sent(failure(f"cannot send to {to}", transmitter.trouble))


def _nothing_sent(error: OSError) -> OSError:
    advice = "nothing was sent; check the address, this machine's routes and its firewall"
    return OSError(error.errno, f"{error.strerror}; {advice}")
