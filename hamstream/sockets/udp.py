"""UDP: moving datagrams in batches, since an await for each would cost more than the datagram."""

import math
import select
import socket
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import TypeVar

import anyio

from hamstream.sockets.endpoint import connect_udp
from hamstream.sockets.target import Target
from hamstream.system.datagrams import Caller, answer_to, learn_addresses, receive_from

OnError = Callable[[OSError], None]

LARGEST = 65535
BATCH = 128
_SILENCE = 0.5  # seconds without an answer, after which the way to a target is checked
_LONGEST_TRUST = 10.0  # seconds between look-ups of a name that has long been silent
_Received = TypeVar("_Received")


async def _gather(
    sock: socket.socket, receive: Callable[[socket.socket, int], _Received], on_error: OnError
) -> list[_Received]:
    """Wait for datagrams, and return those at hand.

    An error here is news of an earlier send, such as ICMP's "port unreachable". It goes to
    `on_error`, and the socket works on.
    """
    batch: list[_Received] = []
    while not batch:
        await anyio.wait_readable(sock)
        for _ in range(BATCH):
            try:
                batch.append(receive(sock, LARGEST))
            except BlockingIOError:
                break
            except OSError as error:
                on_error(error)
    return batch


def _send(send: Callable[[], object], on_error: OnError) -> bool:
    for _ in range(2):  # the first failure may be news of an earlier send, which blocks this one
        try:
            send()
        except BlockingIOError:
            raise
        except OSError as error:
            on_error(error)
        else:
            return True
    return False


class Dialler:
    """Datagrams to and from one target, whatever becomes of the routes, its name or our address.

    No error is final: it goes to `on_error`, and costs one datagram. A connected socket keeps the
    two addresses that it began with, so it is replaced when a new one would have others.
    """

    def __init__(self, target: Target, *, broadcast: bool = False) -> None:
        self._target, self._broadcast = target, broadcast
        self._socket: socket.socket | None = None
        self._unanswered_since, self._look_at = math.inf, -math.inf
        self._has_sent = False

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def connect(self) -> socket.socket:
        """Follow the present route, while no task waits. Raises OSError if there is none."""
        endpoint, old = self._target.endpoint, self._socket
        if not old:
            self._socket = connect_udp(endpoint, broadcast=self._broadcast)
            return self._socket
        # A name may give several hosts in any order, and only this one knows what came before.
        kept = tuple(found for found in endpoint.candidates if found[1] == old.getpeername())
        endpoint = replace(endpoint, candidates=kept or endpoint.candidates)
        host, port = old.getsockname()[:2]
        with connect_udp(endpoint, broadcast=self._broadcast) as trial:
            if kept and trial.getsockname()[0] == host:
                return old
        self.close()  # the port stays, so that a receiver can tell that this is the same sender
        self._socket = connect_udp(endpoint, broadcast=self._broadcast, port=port)
        return self._socket

    def wait_for_room(self) -> None:
        """Block until the socket's buffer has some."""
        if self._socket:
            select.select([], [self._socket], [])

    def look_up(self) -> None:
        """Start to look the name up again: less often as a silence grows long, if it is known."""
        if (now := monotonic()) >= self._look_at or not self._target.is_known:
            self._look_at = now + min(max(now - self._unanswered_since, 0) / 4, _LONGEST_TRUST)
            self._target.start_looking()

    def send_now(self, datagram: bytes, on_error: OnError) -> bool:
        """Whether `datagram` went out. Raises BlockingIOError while the socket's buffer is full."""
        if not self._has_sent:
            self._has_sent, self._unanswered_since = True, min(self._unanswered_since, monotonic())
        return _send(lambda: (self._socket or self.connect()).send(datagram), on_error)

    async def receive_batch(self, on_error: OnError) -> list[bytes]:
        """Wait for answers. While what is sent gets none, this also checks the way."""
        while True:
            with anyio.move_on_after(_SILENCE):
                while not self._socket:
                    await anyio.sleep(_SILENCE / 10)
                batch = await _gather(self._socket, socket.socket.recv, on_error)
                self._has_sent, self._unanswered_since, self._look_at = False, math.inf, -math.inf
                return batch
            if monotonic() > self._unanswered_since + _SILENCE:
                if self._has_sent:
                    self.look_up()
                self._has_sent = False
                try:
                    self.connect()
                except OSError as error:
                    on_error(error)


class Answerer:
    """Answers each datagram from the address that it was sent to.

    A socket bound to every address of a host otherwise answers from whichever the route prefers,
    and the caller's socket or firewall drops that as a stranger's. `listener` is bound and does not
    block. Wrap it before the first datagram can come.
    """

    def __init__(self, listener: socket.socket) -> None:
        self._socket = listener
        learn_addresses(listener)

    async def receive_batch(self, on_error: OnError) -> list[tuple[bytes, Caller]]:
        return await _gather(self._socket, receive_from, on_error)

    def send_now(self, datagram: bytes, to: Caller, on_error: OnError) -> bool:
        """Works as `Dialler.send_now` does."""
        return _send(lambda: answer_to(self._socket, datagram, to), on_error)
