"""Reads a UDP socket through a child process, so that a busy receiver loses no datagram."""

import errno
import marshal
import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial

from hamstream.oneway.reassembly.demultiplexer import Heard
from hamstream.oneway.wire.datagram import read_datagrams
from hamstream.sockets.endpoint import SocketAddress, address_of
from hamstream.sockets.udp import LARGEST
from hamstream.system.processes import child_process

QUEUE_BYTES = 64 << 20
"""The most that waits to be decoded. Beyond it, datagrams are lost as on a link."""
_BATCH = 256
_LAST_BATCHES = 64  # more than a socket holds; a flood must not put off the end
_GATHER = 0.001  # seconds to let datagrams collect, since a wake-up costs more than one of them
_TICK = 0.05
_PORTION = 1 << 20
_LENGTH_SIZE = 4
Caught = list[tuple[bytes, SocketAddress]]


class SocketReader:
    """Gives what was heard and when, many times a second even if that is nothing.

    Once `until` says so, it gives all that has arrived by then, and ends.
    """

    def __init__(self, pipe: socket.socket, until: Callable[[], object] | None) -> None:
        self._pipe, self._until = pipe, until
        self.is_stopping = False

    def __iter__(self) -> Iterator[tuple[list[Heard], float]]:
        unread = bytearray()
        while more := self._pipe.recv(_PORTION):
            if self._until and not self.is_stopping and self._until():
                self.is_stopping = True
                with suppress(OSError):
                    self._pipe.shutdown(socket.SHUT_WR)
            unread += more
            caught: Caught = []
            now = None
            while len(unread) >= (end := _LENGTH_SIZE + int.from_bytes(unread[:_LENGTH_SIZE])):
                now, batch = marshal.loads(unread[_LENGTH_SIZE:end])
                caught += batch
                del unread[:end]
            if now is not None:
                items = read_datagrams([datagram for datagram, _ in caught])
                senders = [_name(sender) for _, sender in caught]
                yield list(zip(items, senders, strict=True)), now
        if not self.is_stopping:
            raise OSError(errno.EPIPE, "the process that reads the socket has died")


@contextmanager
def reading_in_background(
    listener: socket.socket, until: Callable[[], object] | None
) -> Iterator[SocketReader]:
    """Starts a child process that keeps the socket drained, whatever its parent is busy with.

    A thread would not do: it must win the interpreter back after each datagram, and so falls behind
    exactly while a frame is being decoded. The child also tells the time, so that a parent which
    has been held up by its disk takes nobody for silent.
    """
    ours, theirs = socket.socketpair()
    kept = listener.fileno(), theirs.fileno()
    with ours, theirs, child_process(partial(_drain, listener, theirs), kept):
        theirs.close()
        yield SocketReader(ours, until)


@lru_cache(maxsize=256)
def _name(sender: SocketAddress) -> str:
    return str(address_of(sender))


def _drain(listener: socket.socket, pipe: socket.socket) -> None:
    with suppress(OSError):
        pipe.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _PORTION)
    pipe.setblocking(False)
    queue = bytearray()
    while pipe not in select.select([listener, pipe], [pipe] if queue else [], [], _TICK)[0]:
        count = _gather(listener, queue)
        with suppress(BlockingIOError):
            del queue[: pipe.send(queue)]
        if count < _BATCH // 8:
            time.sleep(_GATHER)
    for _ in range(_LAST_BATCHES):
        _gather(listener, queue)
    pipe.setblocking(True)
    pipe.sendall(queue)


def _gather(listener: socket.socket, queue: bytearray) -> int:
    """Queue the datagrams at hand, or else the time alone if nothing waits. Returns how many."""
    batch: Caught = []
    with suppress(BlockingIOError):
        for _ in range(_BATCH):
            batch.append(listener.recvfrom(LARGEST))
    if len(queue) < (QUEUE_BYTES if batch else 1):
        entry = marshal.dumps((time.monotonic(), batch))
        queue += len(entry).to_bytes(_LENGTH_SIZE)
        queue += entry
    return len(batch)
