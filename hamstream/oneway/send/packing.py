"""Packs files into bundles, and the names of streams and the lines of logs likewise."""

from collections import deque
from collections.abc import Iterator
from heapq import merge
from itertools import count, groupby
from typing import NamedTuple

from hamstream.oneway.send.planning import plan, plan_listing
from hamstream.oneway.wire.bundle import write_bundle
from hamstream.oneway.wire.datagram import BundleShape, DatagramKind, Head
from hamstream.oneway.wire.payloads import (
    LARGEST_PAYLOAD,
    MOST_ENTRIES,
    MOST_NAME_BYTES,
    PIECE,
    FileAttributes,
    Label,
    ListedFile,
    Listing,
    Passage,
    Piece,
    PieceEnd,
)

_LONGEST_REPEAT = 4096


class Transmission(NamedTuple):
    """Datagrams that protect each other, to be spread over some time."""

    length: int
    datagrams: Iterator[bytes]
    data_bytes: int
    files: int = 0


class FilePacker:
    """Takes `total` files, one after another. Send each transmission before the next call.

    Small files share a bundle. It holds back up to a bundle and a half, so that a batch does not
    end in a short one, which a run of loss would hit harder.
    """

    def __init__(
        self, session: int, total: int, loss: float, bundle: int = LARGEST_PAYLOAD
    ) -> None:
        self._session, self._total, self._loss, self._bundle = session, total, loss, bundle
        self._numbers = count()
        self._waiting: deque[tuple[Piece, bytes]] = deque()
        self._size = self._name_bytes = 0
        self._file, self._name, self._offset = -1, b"", 0
        self.stamp: FileAttributes | None = None
        """Of the file that has begun."""
        self._rest = bytearray()

    def begin(self, name: bytes) -> Iterator[Transmission]:
        """`name` holds no NUL and is at most `LONGEST_NAME` long. It may be empty."""
        crowded = self._waiting and self._file - self._waiting[0][0].number + 1 >= MOST_ENTRIES
        if crowded or self._name_bytes + len(name) >= MOST_NAME_BYTES:
            yield from self.flush()
        self._file, self._name, self._offset, self.stamp = self._file + 1, name, 0, None
        self._name_bytes += len(name) + 1

    def feed(self, data: bytes) -> Iterator[Transmission]:
        self._rest += data
        while len(self._rest) >= PIECE:
            yield from self._add(PIECE, PieceEnd.MORE)

    def end(self, *, whole: bool = True) -> Iterator[Transmission]:
        yield from self._add(len(self._rest), PieceEnd.WHOLE if whole else PieceEnd.WITHDRAWN)

    def flush(self) -> Iterator[Transmission]:
        """Give all that is held back. Call it after the last file."""
        while self._waiting:
            halves = self._size > self._bundle
            yield self._transmission(
                min(self._size // 2 + PIECE, self._bundle) if halves else self._size
            )

    def _add(self, length: int, ending: PieceEnd) -> Iterator[Transmission]:
        piece = Piece(self._file, self._name, self._offset, length, ending)
        data = bytes(self._rest[:length])
        del self._rest[:length]
        self._waiting.append((piece, piece.seal(self._session, data, self.stamp)))
        self._offset += length
        self._size += piece.size
        if 2 * self._size >= 3 * self._bundle:
            yield self._transmission(self._bundle)

    def _transmission(self, room: int) -> Transmission:
        pieces: list[Piece] = []
        payload = bytearray()
        while self._waiting and (not pieces or len(payload) + self._waiting[0][0].size <= room):
            piece, sealed = self._waiting.popleft()
            pieces.append(piece)
            payload += sealed
        self._size -= len(payload)
        files = [list(group) for _, group in groupby(pieces, lambda piece: piece.number)]
        entries = [
            ListedFile(f[0].name, sum(piece.length for piece in f), f[-1].ending) for f in files
        ]
        self._name_bytes -= sum(len(e.name) + 1 for e in entries if e.ending is not PieceEnd.MORE)
        listing = bytes(Listing(pieces[0].number, self._total, pieces[0].offset, entries))
        number, shape = next(self._numbers), plan(len(payload), self._loss)
        data = Head(DatagramKind.DATA, self._session, number, shape)
        names = Head(DatagramKind.LISTING, self._session, number, plan_listing(len(listing), shape))
        mixed = merge(_timed(names, listing), _timed(data, payload))
        return Transmission(
            shape.datagrams + names.shape.datagrams,
            (datagram for _, datagram in mixed),
            sum(entry.length for entry in entries),
            len(entries),
        )


def _timed(head: Head, payload: bytes | bytearray) -> Iterator[tuple[float, bytes]]:
    """Each datagram with its time, from 0 to 1, so that two bundles can be mixed evenly."""
    last = head.shape.datagrams - 1
    return ((at / last, datagram) for at, datagram in enumerate(write_bundle(head, payload)))


class LogPacker:
    """Gives each part of a log a bundle of its own. `affordable` is as for `plan`.

    A short part rides in the next bundle too, so that it outlasts the loss of all its own.
    """

    def __init__(self, session: int, loss: float, affordable: float) -> None:
        self.offset = 0
        self._session, self._loss, self._affordable = session, loss, affordable
        self._numbers = count()
        self._again = b""

    def pack(self, data: bytes, *, last: bool = False) -> Transmission:
        """With no data, it tells the receiver that the log is alive, and how far it has come."""
        passage = Passage(self.offset - len(self._again), self._again + data, last)
        payload = bytes(passage)
        self.offset += len(data)
        self._again = data if len(data) <= min(_LONGEST_REPEAT, self._affordable / 8) else b""
        if passage.data or last:
            shape = plan(len(payload), self._loss, affordable=self._affordable)
        else:
            shape = BundleShape(1, len(payload), 2)
        head = Head(DatagramKind.LOG, self._session, next(self._numbers), shape)
        return Transmission(shape.datagrams, write_bundle(head, payload), len(passage.data))


def beat(session: int) -> bytes:
    """A datagram which says that a batch's sender is waiting for its input."""
    return _lone(DatagramKind.BEAT, session, b"\0")


def label(session: int, stream: int, name: bytes, stamp: FileAttributes | None) -> bytes:
    """A datagram that names a stream of cells."""
    return _lone(DatagramKind.LABEL, session, bytes(Label(stream, name, stamp)))


def _lone(kind: DatagramKind, session: int, payload: bytes) -> bytes:
    return next(write_bundle(Head(kind, session, 0, BundleShape(1, len(payload), 1)), payload))
