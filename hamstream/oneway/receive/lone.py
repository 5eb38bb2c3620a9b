"""The one file that `receive -o` waits for, on whichever wire it comes."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.outcome import lose
from hamstream.oneway.receive.cells import STRAGGLERS, is_beat
from hamstream.oneway.receive.events import Event, FileData, FileEnd, Ignored, Incoming, Vanished
from hamstream.oneway.receive.recent import Recent
from hamstream.oneway.receive.switchboard import DEFAULT_SILENCE, Demultiplexer, Heard
from hamstream.oneway.wire.datagram import DatagramKind, Packet
from hamstream.report import FormatError, Report


class LoneFile:
    """Follows the first transfer to give data. With no `timeout`, it waits for ever for one.

    Exhaust each iterator before the next call. Raises FormatError if what comes is no one file.
    """

    def __init__(self, timeout: float | None, now: float) -> None:
        self.is_over = False
        self.is_empty_handed = False
        """Nothing came of which even a part could be salvaged."""
        self.trouble: str | None = None
        """What went wrong on the way, if that is known."""
        self._silence = timeout or DEFAULT_SILENCE
        self._deadline = now + timeout if timeout else math.inf
        self._decoder = FrameDecoder(single=True)
        self._source: str | None = None  # of the cells that are followed
        self._follows_cells = False
        self._batches = Demultiplexer(self._silence)
        self._passed_over: Recent[Incoming, bool] = Recent()
        self._file: Incoming | None = None
        self._written = 0
        self._has_ended = False

    @property
    def report(self) -> Report:
        if self.is_empty_handed:
            return Report(truncated=True, margin=0)
        return self._file.report if self._file else self._decoder.report

    def feed(self, heard: list[Heard], now: float) -> Iterator[Outcome | Ignored]:
        if not self._file:
            yield from self._take_cells(heard, now)
        if not self._follows_cells:
            yield from self._take_packets(heard, now)
        if self._file:
            self.is_over = self._has_ended and now >= self._deadline
        elif now >= self._deadline and (
            self._follows_cells or self._decoder.may_finish or not self._batches.is_busy()
        ):
            self.is_over = True
            yield from self._finish_cells()

    def _take_cells(self, heard: list[Heard], now: float) -> Iterator[Outcome]:
        """Only new cells of the stream being followed, and its sender's beats, put off the end."""
        decoder = self._decoder
        datagrams = [(item, sender) for item, sender in heard if isinstance(item, bytes)]
        for sender, run in groupby(datagrams, itemgetter(1)):
            followed, cells, is_alive = decoder.followed_bytes, [], False
            for datagram, _ in run:
                if not is_beat(datagram):
                    cells.append(datagram)
                elif self._source in (None, sender) and self._deadline < math.inf:
                    is_alive = True
            for outcome in decoder.feed(b"".join(cells)):
                self._follows_cells = True
                yield outcome
            if decoder.followed_bytes != followed:
                self._source, is_alive = sender, True
            if is_alive:
                wait = min(STRAGGLERS, self._silence) if decoder.may_finish else self._silence
                self._deadline = now + wait

    def _finish_cells(self) -> Iterator[Outcome]:
        if not self._decoder.may_finish:
            self.trouble = f"silent for {self._silence:g} s"
        self.is_empty_handed |= not self._decoder.position
        if not self.is_empty_handed:
            yield from self._decoder.finish()

    def _take_packets(self, heard: list[Heard], now: float) -> Iterator[Outcome | Ignored]:
        packets = [
            (item, sender)
            for item, sender in heard
            if isinstance(item, Packet)
            and item.head.kind is not DatagramKind.LABEL
            and (not self._file or item.head.session == self._file.session)
        ]
        for event in self._batches.feed(packets, now):
            yield from self._take_event(event, now)
        if self._file and packets:  # hear the sender out, or its parity would meet a closed port
            self._deadline = now + min(STRAGGLERS, self._silence)

    def _take_event(self, event: Event, now: float) -> Iterable[Outcome | Ignored]:
        match event:
            case Ignored():
                yield event
            case Vanished() if not self._file and not self._has_rival(None, now):
                self.is_empty_handed, self._deadline = True, now
            case FileData(file, offset, data) if self._follows(file, now):
                yield from self._skip_to(offset)
                self._written += len(data)
                yield Outcome(offset, len(data), data=data, after_loss=file.is_lost)
            case FileEnd(file) if self._follows(file, now):
                yield from self._skip_to(file.report.bytes)
                self._has_ended, self.trouble = True, file.cause

    def _follows(self, file: Incoming, now: float) -> bool:
        """The remains of an earlier transfer must not take the place of one that is under way."""
        if not self._file and not self._passed_over.get(file):
            is_several = file.total > 1 or file.name.endswith(b"/")
            if (file.is_lost or is_several) and self._has_rival(file.session, now):
                self._passed_over.put(file, True)
            elif is_several:
                raise FormatError(f"{file.sender} sends a folder or several files; use --into DIR")
            else:
                self._file, self._deadline, self.is_empty_handed = file, now, False
        return file is self._file

    def _has_rival(self, session: int | None, now: float) -> bool:
        cells_are_coming = self._source is not None and (
            now < self._deadline or self._decoder.may_finish
        )
        return cells_are_coming or self._batches.is_busy(besides=session)

    def _skip_to(self, offset: int) -> Iterator[Outcome]:
        start, self._written = self._written, offset
        if offset > start:
            yield lose(start, offset - start)
