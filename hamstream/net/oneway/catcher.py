"""A child process that keeps a UDP socket drained, whatever its parent is busy with.

A thread would not do: it must win the interpreter back after each datagram, and so falls behind
exactly while a frame is being decoded. The child also tells the time, so that a parent which has
been held up by its disk takes nobody for silent.
"""

import errno
import marshal
import os
import select
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from hamstream.net.datagrams import LARGEST
from hamstream.net.sockets import SocketAddress, address_of
from hamstream.oneway.receive.switchboard import Heard
from hamstream.oneway.wire.datagram import read_datagrams
from hamstream.signals import ENDINGS, endings_held, heeded_endings

QUEUE_BYTES = 64 << 20
"""The most that waits to be decoded. Beyond it, datagrams are lost as on a link."""

_BATCH = 256
_LAST_BATCHES = 64  # more than a socket holds; a flood must not put off the end
_GATHER = 0.001  # seconds to let datagrams collect, since a wake-up costs more than one of them
_TICK = 0.05
_PATIENCE = 1.0  # a second ending, this long after the first, is for an output that is stuck
_PORTION = 1 << 20
_LENGTH_SIZE = 4

Caught = list[tuple[bytes, SocketAddress]]


class SocketReader:
    """Gives what was heard and when, many times a second even if that is nothing."""

    def __init__(self, pipe: socket.socket) -> None:
        self._pipe = pipe
        self._stopped_at: float | None = None

    @property
    def is_stopping(self) -> bool:
        return self._stopped_at is not None

    def __iter__(self) -> Iterator[tuple[list[Heard], float]]:
        unread = bytearray()
        while more := self._pipe.recv(_PORTION):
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

    def stop_on_signal(self) -> None:
        """From now on, an ending ends the iteration, after all that has arrived."""
        for ending in heeded_endings():
            signal.signal(ending, self._stop)

    def _stop(self, *_: object) -> None:
        if self._stopped_at is None:
            self._stopped_at = time.monotonic()
            with suppress(OSError):
                self._pipe.shutdown(socket.SHUT_WR)
        elif time.monotonic() - self._stopped_at > _PATIENCE:
            raise KeyboardInterrupt


@contextmanager
def reading_in_background(listener: socket.socket) -> Iterator[SocketReader]:
    """Call this before any thread is started. The child ends with the block, or its parent."""
    ours, theirs = socket.socketpair()
    with ours:
        with theirs, endings_held():
            if not (child := os.fork()):
                try:
                    ours.close()
                    _catch(listener, theirs)
                finally:
                    os._exit(0)
        try:
            yield SocketReader(ours)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


@lru_cache(maxsize=256)
def _name(sender: SocketAddress) -> str:
    return str(address_of(sender))


def _catch(listener: socket.socket, pipe: socket.socket) -> None:
    for ending in ENDINGS:
        signal.signal(ending, signal.SIG_IGN)  # the parent decides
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
