"""UDP: moving datagrams in batches, since an await for each would cost more than the datagram."""

import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import anyio

from hamstream.sockets.endpoint import SocketAddress

OnError = Callable[[OSError], None]

LARGEST = 65535
BATCH = 128


async def receive_batch(
    sock: socket.socket, on_error: OnError
) -> list[tuple[bytes, SocketAddress]]:
    """Wait for datagrams, and return those at hand with their senders.

    An error here is news of an earlier send, such as ICMP's "port unreachable". It goes to
    `on_error`, and the socket works on.
    """
    batch: list[tuple[bytes, SocketAddress]] = []
    while not batch:
        await anyio.wait_readable(sock)
        for _ in range(BATCH):
            try:
                batch.append(sock.recvfrom(LARGEST))
            except BlockingIOError:
                break
            except OSError as error:
                on_error(error)
    return batch


def send_now(
    sock: socket.socket, datagram: bytes, to: SocketAddress | None, on_error: OnError
) -> bool:
    """Whether `datagram` went out. Raises BlockingIOError while the socket's buffer is full."""
    for _ in range(2):  # the first failure may be news of an earlier send, which blocks this one
        try:
            if to is None:
                sock.send(datagram)
            else:
                sock.sendto(datagram, to)
        except BlockingIOError:
            raise
        except OSError as error:
            on_error(error)
        else:
            return True
    return False


# Python names this option only from 3.12 on.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_CONTROL_SPACE = 2 * socket.CMSG_SPACE(20)
_ANY_INTERFACE = bytes(4)

_Control = tuple[int, int, bytes]


class Caller(NamedTuple):
    """Who sent a datagram, and to which of our addresses. It can be a dictionary's key."""

    place: SocketAddress
    called: tuple[_Control, ...] = ()


class Answerer:
    """Answers each datagram from the address that it was sent to.

    A socket bound to every address of a host otherwise answers from whichever the route prefers,
    and the caller's socket or firewall drops that as a stranger's. `listener` is bound and does not
    block. Wrap it before the first datagram can come.
    """

    def __init__(self, listener: socket.socket) -> None:
        self._socket = listener
        options = [(socket.IPPROTO_IP, _IP_PKTINFO)]  # an IPv6 socket may take IPv4 as well
        if listener.family == socket.AF_INET6:
            options.append((socket.IPPROTO_IPV6, getattr(socket, "IPV6_RECVPKTINFO", None)))
        for level, option in options:
            if option is not None:
                with suppress(OSError):  # then the route chooses
                    listener.setsockopt(level, option, 1)

    async def receive_batch(self, on_error: OnError) -> list[tuple[bytes, Caller]]:
        """Works as the function `receive_batch` does."""
        batch: list[tuple[bytes, Caller]] = []
        while not batch:
            await anyio.wait_readable(self._socket)
            for _ in range(BATCH):
                try:
                    datagram, controls, _, place = self._socket.recvmsg(LARGEST, _CONTROL_SPACE)
                except BlockingIOError:
                    break
                except OSError as error:
                    on_error(error)
                else:
                    batch.append((datagram, Caller(place, _source_for(controls))))
        return batch

    def send_now(self, datagram: bytes, to: Caller, on_error: OnError) -> bool:
        """Works as the function `send_now` does."""
        for _ in range(2):
            try:
                self._socket.sendmsg([datagram], to.called, 0, to.place)
            except BlockingIOError:
                raise
            except OSError as error:
                on_error(error)
            else:
                return True
        return False


def _source_for(controls: list[_Control]) -> tuple[_Control, ...]:
    """The control message that sends from the local address in `controls`, by any route."""
    found = {(level, kind): data for level, kind, data in controls}
    if _IP_PKTINFO and (info := found.get((socket.IPPROTO_IP, _IP_PKTINFO))):
        # Linux gives a local address here even for a broadcast; macOS gives only the header's.
        local = info[4:8] if any(info[4:8]) else info[8:12]
        return ((socket.IPPROTO_IP, _IP_PKTINFO, _ANY_INTERFACE + local + bytes(4)),)
    for (level, kind), info in found.items():
        if level == socket.IPPROTO_IPV6 and info[0] != 0xFF:  # nothing comes from a multicast group
            return ((level, kind, info[:16] + _ANY_INTERFACE),)
    return ()
