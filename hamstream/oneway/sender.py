"""Sends one way: a lone file as a stream of cells, a batch of files in bundles, or a log."""

import errno
import os
import stat
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

from hamstream.container import FrameEncoder, Options
from hamstream.container.live.scanner import BEAT_EVERY, new_beat
from hamstream.container.options import stored_size
from hamstream.disk.names import input_name, is_housekeeping
from hamstream.disk.patterns import Exclusions
from hamstream.disk.source import Source, SteadyReading, changed_while_sent
from hamstream.disk.walk import WalkEntry, is_any_of, walk
from hamstream.job import Advance, Job
from hamstream.oneway.transmitter import Transmitter, transmitting
from hamstream.oneway.wire.packing import (
    LONGEST_REPEAT,
    FilePacker,
    Labeller,
    LogPacker,
    Transmission,
    beat,
)
from hamstream.oneway.wire.payloads import LONGEST_NAME, FileAttributes
from hamstream.result import FileResult, Result, refusal
from hamstream.sockets.address import Address
from hamstream.system.signals import endings_held
from hamstream.units import counted

_OPEN_TO_ALL = 0o055


class Outgoing(NamedTuple):
    path: str
    name: bytes
    size: int = 0
    """The size that it had when it was found."""
    is_walked: bool = False
    """Only a link that the user named is followed."""
    folder: FileAttributes | None = None
    """Only a folder has these."""


class Skipped(NamedTuple):
    """Something in a folder that does not travel."""

    path: str
    why: str


@dataclass(frozen=True)
class SentOneWay(Result):
    """What has left, though nobody can say whether it arrived."""

    subject: str | None
    """What was sent, in a word or two. None if all of it failed."""
    bytes: int


def send_lone_file(
    path: str, to: Address, options: Options, rate: int | None, job: Job
) -> SentOneWay:
    with Source(path) as source, transmitting(to, rate, job.notice) as transmitter:
        job.begin("sending", stored_size(source.size, options), source.name)
        size = _send_cells(source, options, transmitter, job.advance)
    job.finish(FileResult(path, "sent", size))
    return SentOneWay(*job.summary("sent"), source.name, size)


def send_log(path: str, to: Address, loss: float, rate: int | None, job: Job) -> SentOneWay:
    with (
        Source(path) as source,
        transmitting(to, rate, job.notice, is_service=not source.is_file) as transmitter,
    ):
        job.begin("sending", subject=source.name)
        size = _send_passages(source, loss, transmitter)
    job.finish(FileResult(path, "sent", size))
    return SentOneWay(*job.summary("sent"), source.name, size)


def send_batch(
    found: Iterable[Outgoing | Skipped | OSError],
    to: Address,
    loss: float,
    rate: int | None,
    job: Job,
) -> SentOneWay:
    """A file that cannot be read gets the status "error", and the others are sent."""
    batch = []
    for one in found:
        if isinstance(one, OSError):
            job.finish(FileResult(one.filename or "-", "error", error=one))
        elif isinstance(one, Skipped):
            job.warn(f"{one.path}: skipped: {one.why}")
        else:
            batch.append(one)
    lone = input_name(batch[0].path) if len(batch) == 1 and not batch[0].folder else None
    job.begin("sending", sum(one.size for one in batch) or None, lone or f"{len(batch):,} files")
    with transmitting(to, rate, job.notice) as transmitter:
        sender = BatchSender(transmitter, job)
        sender.send(batch, loss)
    status, files = job.summary("sent")
    has_sent = sender.files or status == "sent"
    subject = (lone or counted(sender.files, "file")) if has_sent else None
    return SentOneWay(status, files, subject, sender.bytes)


def attributes_of(found: os.stat_result) -> FileAttributes:
    return FileAttributes(found.st_mode & 0o777, found.st_mtime_ns)


def wire_name(path: str) -> bytes:
    """The last step of `path`. Stdin has no name."""
    return b"" if path == "-" else os.fsencode(os.path.basename(os.path.abspath(path)))


def find_files(
    paths: Sequence[str], exclusions: Exclusions, own: Sequence[str], *, recursive: bool
) -> Iterator[Outgoing | Skipped | OSError]:
    def leaves_out(entry: WalkEntry) -> bool:
        is_excluded = exclusions.matches(entry.relative, is_folder=entry.is_folder)
        return is_excluded or is_any_of(entry.stat, own)

    for path in paths:
        try:
            found = os.fstat(0) if path == "-" else os.stat(path)
        except OSError as error:
            yield error
            continue
        if path == "-" or not stat.S_ISDIR(found.st_mode):
            yield Outgoing(path, wire_name(path), found.st_size)
        elif recursive:
            yield from map(_within_limit, _below(path, found, leaves_out))
        else:
            yield refusal("folder", "is a folder", path)


def _below(
    root: str, found: os.stat_result, leaves_out: Callable[[WalkEntry], bool]
) -> Iterator[Outgoing | Skipped | OSError]:
    """A folder is made by the names of its files, so only an empty or private one travels."""
    top = wire_name(root)
    empty: dict[str, Outgoing] = {}
    for entry in chain([WalkEntry(root, "", found)], walk(root, leaves_out, housekeeping=True)):
        if isinstance(entry, OSError):
            empty = {key: kept for key, kept in empty.items() if kept.path != entry.filename}
            yield entry
        elif not (entry.is_file or entry.is_folder):
            yield Skipped(entry.path, "only files and folders are sent")
        elif entry.is_file and is_housekeeping(os.path.basename(entry.path)):
            yield Skipped(entry.path, "hamstream's own files are sent only if you name them")
        else:
            empty.pop(os.path.dirname(entry.relative), None)
            name = os.path.join(top, os.fsencode(entry.relative))
            if entry.is_file:
                yield Outgoing(entry.path, name, entry.stat.st_size, is_walked=True)
                continue
            folder = Outgoing(
                entry.path, name.rstrip(b"/") + b"/", folder=attributes_of(entry.stat)
            )
            if entry.stat.st_mode & _OPEN_TO_ALL == _OPEN_TO_ALL:
                empty[entry.relative] = folder
            else:
                yield folder  # ahead of its files
    yield from empty.values()


def _within_limit(found: Outgoing | Skipped | OSError) -> Outgoing | Skipped | OSError:
    if isinstance(found, Outgoing) and len(found.name) > LONGEST_NAME:
        return OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), found.path)
    return found


SPREAD = 0.2
"""Seconds that even the smallest bundle takes, so that a short outage does not hit all of it."""
FILES_A_SECOND = 4000
"""The receiver has to create each file, however few bytes it took on the wire."""


def new_session() -> int:
    return int.from_bytes(os.urandom(4))


def _send_cells(source: Source, options: Options, transmitter: Transmitter, sent: Advance) -> int:
    """Send `source`, and give its length. `sent` is told of bytes on the wire."""
    encoder = FrameEncoder(options)
    stamp = attributes_of(source.stat) if source.is_file and source.path != "-" else None
    labeller = Labeller(new_session(), wire_name(source.path), stamp)

    def send(frames: Iterable[bytes]) -> None:
        for cells in frames:
            datagrams = labeller.datagrams(cells)
            transmitter.send(datagrams, sent=lambda burst: sent(sum(map(len, burst))))

    reading, show_life = SteadyReading(source), partial(transmitter.show_life, new_beat())
    for chunk in _patiently(source, reading.chunks(), show_life):
        send(encoder.feed(chunk))
    reading.confirm(show_life)  # with no end, the receiver takes it for lost
    send(encoder.finish())
    return encoder.sealed


class BatchSender:
    """Tells the job of each file that was read whole, or could not be."""

    def __init__(self, transmitter: Transmitter, job: Job) -> None:
        self.files = self.bytes = 0
        """What was sent whole."""
        self._transmitter, self._job = transmitter, job
        self._session = new_session()
        self._show_life = partial(transmitter.show_life, beat(self._session))

    def send(self, batch: Sequence[Outgoing], loss: float) -> None:
        packer = FilePacker(self._session, len(batch), loss)
        for file in batch:
            for transmission in self._pack(file, packer):
                self._send(transmission)
        for transmission in packer.flush():
            self._send(transmission)

    def _pack(self, file: Outgoing, packer: FilePacker) -> Iterator[Transmission]:
        """A file that fails keeps its place in the batch, so that the receiver can name it."""
        yield from packer.begin(file.name)
        length = 0
        try:
            if file.folder:
                packer.stamp = file.folder
            else:
                with Source(file.path, follow=not file.is_walked) as source:
                    if source.is_file and file.name:
                        packer.stamp = attributes_of(source.stat)
                    for chunk in _patiently(source, source.chunks(), self._show_life):
                        length += len(chunk)
                        yield from packer.feed(chunk)
                    if source.is_file and source.has_changed():
                        raise changed_while_sent(source)
                self.files, self.bytes = self.files + 1, self.bytes + length
        except OSError as error:
            self._job.finish(FileResult(file.path, "error", error=error))
            yield from packer.end(whole=False)
        else:
            yield from packer.end()
            if not file.folder:
                self._job.finish(FileResult(file.path, "sent", length))

    def _send(self, transmission: Transmission) -> None:
        seconds = max(SPREAD, transmission.files / FILES_A_SECOND)
        self._transmitter.send(
            transmission.datagrams,
            apart=seconds / transmission.length,
            sent=lambda burst: self._job.advance(
                transmission.data_bytes * len(burst) // transmission.length
            ),
        )


def _patiently(
    source: Source, chunks: Iterator[bytes], show_life: Callable[[], None]
) -> Iterator[bytes]:
    """The `chunks` of `source`, with the receiver told to wait while they are slow."""
    while True:
        show_life()
        if source.speaks_within(BEAT_EVERY):
            if not (chunk := next(chunks, b"")):
                return
            yield chunk


GATHER = 0.75
"""Seconds between passages of a few lines, each of which would cost more than its lines do."""
_IDLE = 0.5  # seconds between the empty passages that tell a receiver what it has missed
_SHORTEST_PASSAGE, _GOOD_PASSAGE, _LONGEST_PASSAGE = 256, 64 << 10, 8 << 20
_SLOWEST_PASSAGE = 4  # seconds' worth of the rate


def _send_passages(source: Source, loss: float, transmitter: Transmitter) -> int:
    """Send all of `source`, and give its length. One passage gathers while another leaves.

    So where the rate is short, passages grow, and a longer one costs less for each line.
    """
    affordable = transmitter.rate * SPREAD
    packer = LogPacker(new_session(), loss, affordable)
    good = min(transmitter.rate * _SLOWEST_PASSAGE, _GOOD_PASSAGE)
    room = min(max(int(affordable * (1 - loss)), good, _SHORTEST_PASSAGE), _LONGEST_PASSAGE)
    backlog = _Backlog(source, room)

    def send(transmission: Transmission, wait: Callable[[float], None]) -> None:
        apart = SPREAD / transmission.length if transmission.data_bytes or backlog.is_spent else 0
        transmitter.send(transmission.datagrams, apart=apart, wait=wait)

    transmitter.await_route(backlog.fill, until=lambda: backlog.has_ended)
    try:
        while True:
            with endings_held():  # what has left the backlog must reach the wire
                backlog.fill(0)
                data = backlog.take()
                is_last, due = backlog.is_spent, time.monotonic() + GATHER
                send(packer.pack(data, last=is_last), backlog.fill)
            if is_last:
                return packer.offset
            if data:
                backlog.gather(due, LONGEST_REPEAT)
            else:
                backlog.gather(time.monotonic() + _IDLE, 1)
    except KeyboardInterrupt:  # the usual end of a log, which must not cost what has been read
        while data := backlog.take():
            send(packer.pack(data), time.sleep)
        send(packer.pack(b""), time.sleep)
        raise


class _Backlog:
    """What has been read and not yet sent: about `room` bytes at most."""

    def __init__(self, source: Source, room: int) -> None:
        self._source, self._chunks, self._room = source, source.chunks(), room
        self._data = bytearray()
        self.has_ended = False

    @property
    def is_spent(self) -> bool:
        return self.has_ended and not self._data

    def gather(self, deadline: float, enough: int) -> None:
        """Read until that time, the end, or until there are `enough` bytes."""
        while not self.has_ended and len(self._data) < min(enough, self._room):
            left = deadline - time.monotonic()
            if left <= 0 or not self._source.speaks_within(left):
                return
            with endings_held():
                self.fill(0)

    def fill(self, seconds: float) -> None:
        """Spend this long reading."""
        deadline = time.monotonic() + seconds
        while not self.has_ended and len(self._data) < self._room:
            if not self._source.speaks_within(max(deadline - time.monotonic(), 0)):
                return
            chunk = next(self._chunks, b"")
            self._data += chunk
            self.has_ended = not chunk
        time.sleep(max(deadline - time.monotonic(), 0))

    def take(self) -> bytes:
        """Whole lines if there are any, so that a gap or a late start costs whole lines."""
        length = self._data.rfind(b"\n", 0, self._room) + 1 or self._room
        data = bytes(self._data[:length])
        del self._data[:length]
        return data
