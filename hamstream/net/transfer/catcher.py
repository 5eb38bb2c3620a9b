"""A child process that keeps a UDP socket drained, whatever its parent is busy with.

A thread would not do: it must win the interpreter back after each datagram, and so falls behind
exactly while a frame is being decoded.
"""

import errno
import os
import select
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from struct import Struct

from hamstream.net.transfer.beats import BEAT_SIZE

QUEUE_BYTES = 64 << 20
"""The most that waits to be decoded. Beyond it, datagrams are lost as on a link."""

_ENTRY = Struct("=q?I")  # the sender's hash, whether these may be beats, and their total length
_BATCH = 256
_GATHER = 0.001  # seconds to let datagrams collect, since a wake-up costs more than one of them


class Catcher:
    def __init__(self, pipe: socket.socket) -> None:
        self._pipe = pipe

    def take(self, timeout: float | None) -> tuple[int, bool, bytes] | None:
        """Datagrams of one sender, joined, and whether they are the size of beats."""
        if not select.select([self._pipe], [], [], timeout)[0]:
            return None
        sender, short, length = _ENTRY.unpack(self._read(_ENTRY.size))
        return sender, short, self._read(length)

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self._pipe.recv(size - len(data), socket.MSG_WAITALL)):
                raise OSError(errno.EPIPE, "the process that reads the socket has died")
            data += more
        return data


@contextmanager
def catching(listener: socket.socket) -> Iterator[Catcher]:
    """Call this before any thread is started. The child ends with the block, or its parent."""
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            if not (child := os.fork()):
                try:
                    ours.close()
                    _catch(listener, theirs)
                finally:
                    os._exit(0)
        try:
            yield Catcher(ours)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _catch(listener: socket.socket, pipe: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    pipe.setblocking(False)
    queue = bytearray()
    while pipe not in select.select([listener, pipe], [pipe] if queue else [], [])[0]:
        batch = []
        with suppress(BlockingIOError):
            for _ in range(_BATCH):
                batch.append(listener.recvfrom(65535))
        for (sender, short), run in groupby(batch, lambda got: (got[1], len(got[0]) == BEAT_SIZE)):
            data = b"".join([datagram for datagram, _ in run])
            if len(queue) < QUEUE_BYTES:
                queue += _ENTRY.pack(hash(sender), short, len(data))
                queue += data
        with suppress(BlockingIOError):
            del queue[: pipe.send(queue)]
        if len(batch) < _BATCH // 8:
            select.select([], [], [], _GATHER)
