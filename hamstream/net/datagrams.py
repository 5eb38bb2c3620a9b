"""Moving datagrams in batches: an await for each would cost more than the datagram."""

import socket
from collections.abc import Callable

import anyio

from hamstream.net.sockets import SocketAddress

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
