"""The sending end of a UDP transfer: paced, and deaf."""

import errno
import socket
import time
from collections.abc import Callable

from hamstream.container.layout.cell import HEAD_SIZE, read_head
from hamstream.container.layout.options import DATAGRAM
from hamstream.net.accepting import Warn
from hamstream.net.datagrams import send_now
from hamstream.net.pacing import Pacer
from hamstream.net.sockets import address_of, failure
from hamstream.net.transfer.beats import new_beat

DEFAULT_RATE = 8 << 20

_BURST = 32  # datagrams sent back to back, which even a small socket buffer holds
_SMALL_A_SECOND = 10_000  # small datagrams fill a buffer almost as fast as full ones
# Each costs a datagram, as a lossy link would: a firewall, a full queue, a receiver not yet up.
_PASSING = {errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENOBUFS, errno.EPERM}


class UdpSender:
    def __init__(self, sock: socket.socket, rate: int, warn: Warn) -> None:
        sock.setblocking(True)
        self._socket, self._pacer, self._warn = sock, Pacer(rate), warn
        self._least_cost = min(rate // _SMALL_A_SECOND, DATAGRAM)
        self._beat = new_beat()
        self._peer = address_of(sock.getpeername())
        self._warned = False

    def send(self, cells: bytes, sent: Callable[[int], None] = lambda size: None) -> None:
        """Send a frame, a cell to a datagram, telling `sent` of each burst."""
        size = read_head(cells[:HEAD_SIZE])[0].cell_size
        cost = max(size, self._least_cost)
        step = size * max(self._pacer.portion(_BURST * cost) // cost, 1)
        for start in range(0, len(cells), step):
            stop, now = min(start + step, len(cells)), time.monotonic()
            time.sleep(self._pacer.reserve((stop - start) // size * cost, now) - now)
            for at in range(start, stop, size):
                send_now(self._socket, cells[at : at + size], None, self._failed)
            sent(stop - start)

    def show_life(self) -> None:
        send_now(self._socket, self._beat, None, self._failed)

    def _failed(self, error: OSError) -> None:
        if error.errno not in _PASSING:
            raise failure(f"cannot send to {self._peer}", error) from None
        if not self._warned:
            self._warn(f"{self._peer}: {error.strerror}; sending on, as UDP needs no reply")
        self._warned = True
