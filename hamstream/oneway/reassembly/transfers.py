"""What one sender sends, put back in order: a batch of files, a log, or a stream of cells."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.cell import HEAD_SIZE, head_holds, read_head
from hamstream.container.frame import MARKER
from hamstream.container.live import Mark, MarkKind
from hamstream.container.outcome import extend_ranges
from hamstream.oneway.reassembly.events import (
    Event,
    FileData,
    FileEnd,
    Incoming,
    LogData,
    LogEnd,
    LogGap,
    LogStart,
    Vanished,
)
from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import DatagramKind, Packet
from hamstream.oneway.wire.payloads import Listing, Passage, Piece, PieceEnd
from hamstream.report import FormatError, Report

_STRAGGLERS = 0.25  # seconds to wait for datagrams that later ones have overtaken
_PAUSE = 0.05
_MOST_OPEN = 64


@dataclass
class Arrival:
    """The bundles that share a number."""

    first_heard: float
    last_heard: float
    bundles: dict[DatagramKind, Bundle] = field(default_factory=dict)


class Ordering:
    """A number is whole once it has a whole bundle of each of `kinds`."""

    def __init__(self, *kinds: DatagramKind) -> None:
        self._kinds = kinds
        self._open: dict[int, Arrival] = {}
        self._next = 0

    @property
    def held(self) -> int:
        return sum(b.held for arrival in self._open.values() for b in arrival.bundles.values())

    def add(self, packet: Packet, now: float) -> None:
        kind, _, number, shape = packet.head
        if number < self._next or kind not in self._kinds:
            return
        if not (arrival := self._open.get(number)):
            arrival = self._open[number] = Arrival(now, now)
        if not (bundle := arrival.bundles.get(kind)):
            bundle = arrival.bundles[kind] = Bundle(shape)
        arrival.last_heard = now
        bundle.add(packet)

    def ripe(self, now: float, *, final: bool = False) -> Iterator[dict[DatagramKind, Bundle]]:
        while self._open:
            number = min(self._open)
            arrival = self._open[number]
            pressed = final or len(self._open) > _MOST_OPEN
            quiet = now - arrival.last_heard
            for bundle in arrival.bundles.values():
                bundle.solve(eager=pressed or quiet >= _PAUSE)
            if sum(bundle.is_whole for bundle in arrival.bundles.values()) == len(self._kinds):
                due = number == self._next or now - arrival.first_heard >= _STRAGGLERS
            else:
                due = quiet >= _STRAGGLERS and any(
                    other is not arrival and now - other.first_heard >= _STRAGGLERS
                    for other in self._open.values()
                )
            if not (due or pressed):
                return
            self._next = number + 1
            yield self._open.pop(number).bundles


class IncomingBatch:
    """Accounts for every file, by name if a listing gave that. It can go on after `stop`."""

    def __init__(self, session: int, sender: str, turn: int, now: float) -> None:
        self.sender = sender
        self.begun = self.heard = now
        self._session, self._turn = session, turn
        self._ordering = Ordering(DatagramKind.DATA, DatagramKind.LISTING)
        self._file: Incoming | None = None
        self._next = 0  # files before this one have been accounted for
        self._total: int | None = None

    @property
    def is_over(self) -> bool:
        return self._total is not None and self._next >= self._total

    @property
    def held(self) -> int:
        return self._ordering.held

    def add(self, packet: Packet, now: float) -> None:
        self.heard = now
        self._ordering.add(packet, now)

    def poll(self, now: float, *, final: bool = False) -> Iterator[Event]:
        for bundles in self._ordering.ripe(now, final=final):
            listing = None
            if (names := bundles.get(DatagramKind.LISTING)) and names.is_whole:
                with suppress(ValueError):
                    listing = Listing.read(names.take_payload())
            if listing:
                yield from self._unpack(listing, bundles.get(DatagramKind.DATA))

    def stop(self, why: str) -> Iterator[Event]:
        yield from self.poll(self.heard, final=True)
        yield from self._cut(why)
        if not self.is_over:
            left = None if self._total is None else self._total - self._next
            yield Vanished(self.sender, self._next, left, self._total)

    def _unpack(self, listing: Listing, bundle: Bundle | None) -> Iterator[Event]:
        self._total = listing.total
        payload, at = memoryview(bundle.take_payload() if bundle else b""), 0
        for piece in listing.pieces():
            start, at = at, at + piece.size
            yield from self._reach(piece, listing.total)
            file = self._file
            if not file or file.number != piece.number or piece.offset < file.report.bytes:
                continue
            report = file.report
            if piece.offset > report.bytes:
                _lose(file, piece.offset)
            if bundle and (opened := piece.open(self._session, payload[start:at])):
                data, file.stamp = opened
                report.bytes += piece.length
                _count_repairs(file, bundle, start, at)
                yield FileData(file, piece.offset, data)
            else:
                _lose(file, piece.offset + piece.length)
                file.fatal_loss = max(file.fatal_loss, bundle.fatal_loss if bundle else 1)
            if piece.ending is PieceEnd.WITHDRAWN:
                yield from self._cut("the sender could not read it, or it changed meanwhile")
            elif piece.ending is PieceEnd.WHOLE:
                yield self._end(file)

    def _reach(self, piece: Piece, total: int) -> Iterator[Event]:
        """Make the piece's file the current one, unless it has been accounted for."""
        if self._file and self._file.number < piece.number:
            yield from self._cut("its end never came")
        if not self._file and piece.number >= self._next:
            if piece.number > self._next:
                yield Vanished(self.sender, self._next, piece.number - self._next, total)
            self._file = Incoming(
                self.sender, self._turn, piece.name, None, piece.number, total, self._session
            )
            self._next = piece.number

    def _cut(self, why: str) -> Iterator[Event]:
        if file := self._file:
            file.report.truncated, file.report.margin, file.trouble = True, 0, why
            yield self._end(file)

    def _end(self, file: Incoming) -> FileEnd:
        self._file, self._next = None, file.number + 1
        return FileEnd(file)


def _lose(file: Incoming, stop: int) -> None:
    report = file.report
    extend_ranges(report.uncorrectable, report.bytes, stop - report.bytes)
    report.bytes, report.margin = stop, 0


def _count_repairs(file: Incoming, bundle: Bundle, start: int, stop: int) -> None:
    report, width = file.report, bundle.shape.width
    report.margin = min(report.margin, bundle.margin)
    for place in range(start // width, -(-stop // width)):
        begins = place * width
        if place in bundle.rebuilt:
            report.rebuilt_bytes += min(begins + width, stop) - max(begins, start)
        elif begins >= start:
            report.corrected_bits += bundle.flips.get(place, 0)


MOST_GAPS = 1000
"""A report lists this many. Its last range then grows to cover the later ones."""


class IncomingLog:
    """Gives what arrives in order, and names what does not. It can go on after `stop`."""

    def __init__(self, session: int, sender: str, now: float) -> None:
        self._session, self.sender = session, sender
        self.begun = self.heard = now
        self.is_over = False
        self._ordering = Ordering(DatagramKind.LOG)
        self._report = Report()
        self._started = False

    @property
    def held(self) -> int:
        return self._ordering.held

    def add(self, packet: Packet, now: float) -> None:
        self.heard = now
        self._ordering.add(packet, now)

    def poll(self, now: float, *, final: bool = False) -> Iterator[Event]:
        for bundles in self._ordering.ripe(now, final=final):
            bundle, passage = bundles[DatagramKind.LOG], None
            if bundle.is_whole and not self.is_over:
                with suppress(ValueError):
                    passage = Passage.read(bundle.take_payload())
            if passage:
                yield from self._take(passage, bundle)

    def stop(self, why: str) -> Iterator[Event]:
        yield from self.poll(self.heard, final=True)
        if not self.is_over:
            self._report.truncated = True
            yield self._end(why)

    def _take(self, passage: Passage, bundle: Bundle) -> Iterator[Event]:
        report = self._report
        if not self._started:
            self._started = True
            yield LogStart(self.sender)
        if passage.offset > report.bytes:
            yield LogGap(self.sender, report.bytes, passage.offset - report.bytes)
            lost = report.uncorrectable
            start = lost[-1].offset if len(lost) == MOST_GAPS else report.bytes
            extend_ranges(lost, start, passage.offset - start)
            report.bytes, report.margin = passage.offset, 0
        if data := passage.data[report.bytes - passage.offset :]:
            report.bytes += len(data)
            report.corrected_bits += sum(bundle.flips.values())
            report.rebuilt_bytes += min(len(bundle.rebuilt) * bundle.shape.width, len(data))
            report.margin = min(report.margin, bundle.margin)
            yield LogData(self.sender, self._session, data)
        if passage.last:
            self.is_over = True
            yield self._end(None)

    def _end(self, trouble: str | None) -> LogEnd:
        report, self._report, self._started = self._report, Report(self._report.bytes), False
        return LogEnd(self.sender, report, trouble)


STRAGGLERS = 0.5
"""Seconds to wait for reordered cells, once the end has come."""

_FEW = 16
_LONGEST_ECHO = 256 << 10
_BEAT_SIZE = len(bytes(Mark(MarkKind.WAITING, 0)))


class CellPlace(NamedTuple):
    """The stream that a cell belongs to, and whether it is among the first or the last few."""

    stream: int
    opens: bool
    closes: bool


def cell_place_of(datagram: bytes) -> CellPlace | None:
    """None unless it is a cell whose head is unharmed. Raises NewerFormatError."""
    head = datagram[:HEAD_SIZE]
    if len(head) < HEAD_SIZE or not head.startswith(MARKER) or not head_holds(head):
        return None
    try:
        frame, index = read_head(head)
    except ValueError:
        return None
    closes = frame.last and index >= max(frame.cells - _FEW, 8 * _FEW)
    return CellPlace(frame.stream, frame.number == 0 and index < _FEW, closes)


def is_beat(datagram: bytes) -> bool:
    """Whether a sender of cells is saying that it waits for its input."""
    mark = Mark.opening(datagram) if len(datagram) == _BEAT_SIZE else None
    return mark is not None and mark.kind is MarkKind.WAITING


class CellStream:
    """An `echo` may be no more than late copies of a stream that has just ended."""

    def __init__(self, sender: str, turn: int, now: float, *, echo: bool) -> None:
        self.sender, self.echo = sender, echo
        self.begun = self.heard = now
        self.is_over = self.has_closed = False
        self.held = 0
        self.file = Incoming(sender, turn)
        self._decoder = FrameDecoder(single=True)
        self._waiting: list[bytes] = []
        self.file.report = self._decoder.report

    def add(self, datagram: bytes) -> None:
        self._waiting.append(datagram)
        self.held += len(datagram)

    def poll(self, now: float) -> Iterator[Event]:
        followed = self._decoder.followed_bytes
        yield from self._decode()
        if self._decoder.followed_bytes != followed:
            self.heard = now
        elif self._decoder.may_finish and now - self.heard >= STRAGGLERS:
            yield from self.stop(None)

    def stop(self, why: str | None) -> Iterator[Event]:
        yield from self._decode()
        if self.is_over:
            return
        self.file.trouble = None if self._decoder.may_finish else why
        yield from self._deliver(self._decoder.finish() if self._decoder.position else ())
        self.file.report.truncated |= not self._decoder.position
        yield from self._end()

    def _decode(self) -> Iterator[Event]:
        if self._waiting and not self.is_over:
            data, self._waiting = b"".join(self._waiting), []
            yield from self._deliver(self._decoder.feed(data))

    def _deliver(self, outcomes: Iterable[Outcome]) -> Iterator[Event]:
        try:
            for outcome in outcomes:
                if frame := outcome.frame:  # repeats and junk are not kept, so they drop out here
                    self.held = min(max(self.held - frame.size, 0), 2 * frame.size)
                if not self.file.is_lost:
                    self.echo = False
                    yield FileData(self.file, outcome.offset, memoryview(outcome.data))
        except FormatError as error:
            self.file.report.truncated, self.file.trouble = True, str(error)
            yield from self._end()

    def _end(self) -> Iterator[Event]:
        was_over, self.is_over = self.is_over, True
        is_echo = self.echo and self.file.is_lost and self._decoder.position <= _LONGEST_ECHO
        if not was_over and not is_echo:
            yield FileEnd(self.file)
