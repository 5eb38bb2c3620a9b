"""One sender's log."""

from collections.abc import Iterator
from contextlib import suppress

from hamstream.container.outcome import extend_ranges
from hamstream.oneway.receive.events import Event, LogData, LogEnd, LogGap, LogStart
from hamstream.oneway.receive.ordering import Ordering
from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import DatagramKind, Packet
from hamstream.oneway.wire.payloads import Passage
from hamstream.report import Report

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
