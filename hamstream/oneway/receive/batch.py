"""One sender's batch of files."""

from collections.abc import Iterator
from contextlib import suppress

from hamstream.container.outcome import extend_ranges
from hamstream.oneway.receive.events import Event, FileData, FileEnd, Incoming, Vanished
from hamstream.oneway.receive.ordering import Ordering
from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import DatagramKind, Packet
from hamstream.oneway.wire.payloads import Listing, Piece, PieceEnd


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
