"""Packs files and logs into bundles, each of a shape that survives the loss that was asked for.

The wire carries the result, so nothing here is part of the format.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from heapq import merge
from itertools import count, groupby
from typing import NamedTuple

from hamstream.codec.setcode import SetCode
from hamstream.container.cell import HEAD_SIZE, read_head
from hamstream.oneway.wire.bundle import write_bundle
from hamstream.oneway.wire.datagram import (
    MOST_LAYERS,
    MOST_PARITY,
    OVERHEAD,
    WIDEST_ROW,
    BundleShape,
    DatagramKind,
    Head,
)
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

_FAILURE = 4e-5  # for a random code; the set code has the rest of 1 in 10,000 for its flaws
_WASTED_ROWS = 1
_LOST_ROWS_A_BLOCK = 1024  # solving takes time as the square of this
_SINGLE_ROW = 384
_NARROWEST_ROW = 256
_DENSE_ROWS = 400  # up to here, every row can afford to be in every group
_RUN_PARITY = 16, 64  # even a small bundle outlasts a run of about this many datagrams
_NAMES_LOSSES = (0.9, 0.85, 0.8, 0.7, 0.6)
_NAMES_SHARE = 1 / 8


def plan(size: int, loss: float, *, affordable: float = math.inf) -> BundleShape:
    """The shape for `size` bytes. Parity against runs stays within `affordable` bytes."""
    rows, width = _cut(size)
    depth = math.ceil(rows * loss / (1 - loss) / _LOST_ROWS_A_BLOCK)
    block_rows = -(-rows // depth)
    for_runs = min(_RUN_PARITY[0] + rows, _RUN_PARITY[1], affordable / (width + OVERHEAD))
    parity = max(parity_for(block_rows, loss), int(for_runs))
    return BundleShape(rows, width, parity, depth, _layers(block_rows, loss))


def plan_listing(size: int, data: BundleShape) -> BundleShape:
    """Names must arrive where their data does not, so they get all that a share of it buys."""
    rows, width = _cut(size)
    affordable = _NAMES_SHARE * data.datagrams * (data.width + OVERHEAD) / (width + OVERHEAD)
    for loss in _NAMES_LOSSES:
        if rows + (parity := parity_for(rows, loss)) <= affordable:
            break
    return BundleShape(rows, width, parity, 1, _layers(rows, loss))


@lru_cache(maxsize=1024)
def parity_for(rows: int, loss: float) -> int:
    if rows == 1:  # every row is a copy
        return math.ceil(math.log(_FAILURE, loss)) - 1
    choices = range(1, MOST_PARITY)
    return 1 + bisect_left(choices, True, key=lambda m: _failure(rows, m, loss) <= _FAILURE)


def _failure(rows: int, parity: int, loss: float) -> float:
    """Each row that arrives beyond those needed halves the chance that they fall short."""
    count, failure = rows + parity, 0.0
    if parity <= count * loss:
        return 1.0
    reach = 40 + 4 * math.isqrt(parity)
    for lost in range(max(parity - 40, 1), min(parity + reach, count) + 1):
        ways = math.lgamma(count + 1) - math.lgamma(lost + 1) - math.lgamma(count - lost + 1)
        chance = math.exp(ways + lost * math.log(loss) + (count - lost) * math.log1p(-loss))
        failure += chance * 2 ** min(lost + _WASTED_ROWS - parity, 0)
    return failure


def _cut(size: int) -> tuple[int, int]:
    """Rows and their width. A small bundle has narrow rows, so that its parity costs less."""
    widest = min(max(math.isqrt(2 * size), _NARROWEST_ROW), WIDEST_ROW)
    rows = 1 if size <= _SINGLE_ROW else -(-size // widest)
    return rows, -(-size // rows)


def _layers(rows: int, loss: float) -> int:
    """Enough that a lost row hardly ever loses all its checks as well."""
    return MOST_LAYERS if rows <= _DENSE_ROWS else 3 + round(12 * loss)


LONGEST_REPEAT = 4096
_SHARED_FAILURE = 3e-3  # then the part is late; it is lost only if the next bundle fails too
_MOST_SHARED_LOSS = 0.1  # whoever expects more has asked for safety, and not for thrift
_EMPTY_PASSAGE = len(bytes(Passage(0, b"")))
_FEW_ROWS = range(1, 13)
_IP_HEADERS = 28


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
        """The mode and the time of the file that has begun."""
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

    A short part rides in the next bundle too, so that it outlasts the loss of all its own. Either
    will do, so at a low loss each gets only the square root of the usual odds, and less parity.
    """

    def __init__(self, session: int, loss: float, affordable: float) -> None:
        self.offset = 0
        self._session, self._loss, self._affordable = session, loss, affordable
        self._numbers = count()
        self._again = b""

    @property
    def _shared_failure(self) -> float:
        return _SHARED_FAILURE if self._loss <= _MOST_SHARED_LOSS else _FAILURE

    def pack(self, data: bytes, *, last: bool = False) -> Transmission:
        """With no data, it tells the receiver that the log is alive, and how far it has come."""
        passage = Passage(self.offset - len(self._again), self._again + data, last)
        payload = bytes(passage)
        self.offset += len(data)
        is_shared = not last and self._is_worth_repeating(len(data))
        self._again = data if is_shared else b""
        shape = self._plan(len(payload), self._shared_failure if is_shared else _FAILURE)
        head = Head(DatagramKind.LOG, self._session, next(self._numbers), shape)
        return Transmission(shape.datagrams, write_bundle(head, payload), len(passage.data))

    def _is_worth_repeating(self, size: int) -> bool:
        """It is, unless the rate is short and to send it once costs less."""
        if size > LONGEST_REPEAT:
            return False
        twice = _cost(self._plan(_EMPTY_PASSAGE + 2 * size, self._shared_failure))
        return twice <= max(self._affordable, _cost(self._plan(_EMPTY_PASSAGE + size, _FAILURE)))

    def _plan(self, size: int, failure: float) -> BundleShape:
        shapes = [
            BundleShape(
                rows, -(-size // rows), _exact_parity(rows, self._loss, failure), 1, MOST_LAYERS
            )
            for rows in _FEW_ROWS
            if size <= rows * WIDEST_ROW
        ]
        return min([*shapes, plan(size, self._loss, affordable=self._affordable)], key=_cost)


def _cost(shape: BundleShape) -> int:
    return shape.datagrams * (shape.width + OVERHEAD + _IP_HEADERS)


@lru_cache(maxsize=256)
def _exact_parity(rows: int, loss: float, failure: float) -> int:
    """For a few rows, where `parity_for` asks for 16 rows however small the loss.

    A block fails only if it loses every row of some codeword, and there are few enough to list.
    """
    if rows == 1:
        return max(math.ceil(math.log(failure, loss)) - 1, 1)
    for parity in count(1):
        words = [0]
        for row, column in enumerate(SetCode(rows, parity, MOST_LAYERS).columns):
            words += [word ^ (column << rows | 1 << row) for word in words]
        if sum(loss ** word.bit_count() for word in words[1:]) <= failure:
            break
    return parity


def beat(session: int) -> bytes:
    """A datagram which says that a batch's sender is waiting for its input."""
    return _lone(DatagramKind.BEAT, session, b"\0")


def label(session: int, stream: int, name: bytes, stamp: FileAttributes | None) -> bytes:
    """A datagram that names a stream of cells."""
    return _lone(DatagramKind.LABEL, session, bytes(Label(stream, name, stamp)))


def _lone(kind: DatagramKind, session: int, payload: bytes) -> bytes:
    return next(write_bundle(Head(kind, session, 0, BundleShape(1, len(payload), 1)), payload))


_PLACES, _COPIES = 10, 4  # in each frame


class Labeller:
    """Even an empty `name` is sent: its label tells this stream from one with the same bytes."""

    def __init__(self, session: int, name: bytes, stamp: FileAttributes | None) -> None:
        self._session, self._name, self._stamp = session, name, stamp

    def datagrams(self, cells: bytes) -> Iterator[bytes]:
        """One frame. Labels come in clumps, as each costs an older receiver a search for cells."""
        frame = read_head(cells[:HEAD_SIZE])[0]
        clump = [label(self._session, frame.stream, self._name, self._stamp)] * _COPIES
        size, every = frame.cell_size, -(-frame.cells // _PLACES)
        for index in range(frame.cells):
            if index % every == 0:
                yield from clump
            yield cells[index * size : (index + 1) * size]
