"""The three ways to receive: one file, files into a folder, and a log."""

import errno
import marshal
import os
import select
import socket
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from time import monotonic

from hamstream.container import Outcome
from hamstream.disk.delivery import Delivery, LiveOutput
from hamstream.oneway.inbox import Inbox, Receipt
from hamstream.oneway.reassembly.demultiplexer import (
    DEFAULT_SILENCE,
    Demultiplexer,
    Heard,
    LoneFile,
)
from hamstream.oneway.reassembly.events import (
    Event,
    FileData,
    FileEnd,
    Ignored,
    LogData,
    LogGap,
    LogSplice,
)
from hamstream.oneway.wire.datagram import Packet, read_datagrams
from hamstream.sockets.endpoint import SocketAddress, address_of
from hamstream.sockets.udp import LARGEST
from hamstream.system.caches import sync
from hamstream.system.files import append_from_now, open_log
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


class LogFile(LiveOutput):
    """Text goes to the end of whatever file has the name, and a new one is made if none has."""

    def write(self, data: bytes | memoryview) -> None:
        self._follow_name()
        super().write(data)

    def skip(self, length: int) -> None:
        self._follow_name()
        super().skip(length)

    def _follow_name(self) -> None:
        if not (self.is_atomic and self.is_showing):
            return
        held = os.fstat(self.fd)
        with suppress(FileNotFoundError):
            if os.path.samestat(held, os.lstat(self.path)):
                append_from_now(self.fd)  # it may be emptied at any moment
                os.lseek(self.fd, 0, os.SEEK_END)
                return
        sync(self.fd)
        fresh = open_log(self.path, stat.S_IMODE(held.st_mode))
        self.close()
        self.fd = fresh
        os.lseek(self.fd, 0, os.SEEK_END)


def receive_one(
    reader: SocketReader,
    delivery: Delivery,
    timeout: float | None,
    advance: Callable[[int], None],
    ignored: Callable[[Ignored], None],
) -> LoneFile:
    lone = LoneFile(timeout, monotonic())
    for heard, now in reader:
        for found in lone.feed(heard, now):
            if isinstance(found, Outcome):
                delivery.write(found)
            else:
                ignored(found)
        if lone.is_over:
            break
        if size := sum(len(i.row if isinstance(i, Packet) else i or b"") for i, _ in heard):
            advance(size)
    delivery.salvage &= not lone.is_empty_handed
    delivery.finish(lone.report)
    return lone


def receive_into(
    reader: SocketReader, inbox: Inbox, timeout: float | None
) -> Iterator[Receipt | Event]:
    """Store files until the reader is stopped. Gives all that the user should hear of."""
    transfers = Demultiplexer(timeout or DEFAULT_SILENCE)

    def store(events: Iterator[Event]) -> Iterator[Receipt | Event]:
        for event in events:
            if isinstance(event, FileData):
                inbox.write(event)
            elif isinstance(event, FileEnd):
                yield from inbox.end(event.file)
            else:
                yield event
        yield from inbox.settle()

    for heard, now in reader:
        yield from store(transfers.feed(heard, now))
    yield from store(transfers.finish(monotonic()))


def receive_log(
    reader: SocketReader, output: LiveOutput, timeout: float | None, *, salvage: bool
) -> Iterator[Event]:
    """Write logs until the reader is stopped, or all are silent for `timeout`."""
    in_mid_line = None  # the session whose line is not finished
    for event in _log_events(reader, timeout):
        if isinstance(event, LogData):
            if in_mid_line not in (None, event.session):
                yield LogSplice(event.sender)
            in_mid_line = None if event.data.endswith(b"\n") else event.session
            output.write(event.data)
            continue
        if isinstance(event, LogGap) and salvage:
            output.skip(event.length)
        yield event
    if output.is_showing:
        output.keep()


def _log_events(reader: SocketReader, timeout: float | None) -> Iterator[Event]:
    transfers, alive = Demultiplexer(timeout or DEFAULT_SILENCE, logs=True), monotonic()
    for heard, now in reader:
        yield from transfers.feed(heard, now)
        alive = max(alive, transfers.last_heard)
        if timeout and now - alive >= timeout:
            return
    yield from transfers.finish(monotonic())
