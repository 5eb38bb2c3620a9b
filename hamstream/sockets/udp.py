"""UDP: moving datagrams in batches, since an await for each would cost more than the datagram."""

import socket
from collections.abc import Callable
from typing import TypeVar

import anyio

from hamstream.sockets.endpoint import SocketAddress
from hamstream.system.datagrams import Caller, answer_to, learn_addresses, receive_from

OnError = Callable[[OSError], None]

LARGEST = 65535
BATCH = 128
_Received = TypeVar("_Received")


async def receive_batch(
    sock: socket.socket, on_error: OnError
) -> list[tuple[bytes, SocketAddress]]:
    """Wait for datagrams, and return those at hand with their senders.

    An error here is news of an earlier send, such as ICMP's "port unreachable". It goes to
    `on_error`, and the socket works on.
    """
    return await _gather(sock, socket.socket.recvfrom, on_error)


async def _gather(
    sock: socket.socket, receive: Callable[[socket.socket, int], _Received], on_error: OnError
) -> list[_Received]:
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
        """Works as the function `receive_batch` does."""
        return await _gather(self._socket, receive_from, on_error)

    def send_now(self, datagram: bytes, to: Caller, on_error: OnError) -> bool:
        """Works as the function `send_now` does."""
        for _ in range(2):
            try:
                answer_to(self._socket, datagram, to)
            except BlockingIOError:
                raise
            except OSError as error:
                on_error(error)
            else:
                return True
        return False
