"""Sorts datagrams among the transfers that they belong to, within limits."""

import math
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from itertools import count, groupby
from operator import itemgetter

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.outcome import lose
from hamstream.oneway.reassembly.events import (
    Event,
    FileData,
    FileEnd,
    Ignored,
    Incoming,
    Recent,
    Vanished,
)
from hamstream.oneway.reassembly.transfers import (
    STRAGGLERS,
    CellPlace,
    CellStream,
    IncomingBatch,
    IncomingLog,
    cell_place_of,
    is_beat,
)
from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import DatagramKind, Packet
from hamstream.oneway.wire.payloads import Label
from hamstream.report import FormatError, NewerFormatError, Report

DEFAULT_SILENCE = 10.0
MOST_TRANSFERS = 128
MOST_HELD = 512 << 20

_PATIENCE = 0.1, 1.0  # seconds of silence before a transfer may have to make room for another
_REMEMBERED = 600.0
_NEWER = "it is a newer hamstream, whose wire this one cannot read; upgrade it"

Transfer = IncomingBatch | IncomingLog | CellStream
Heard = tuple[Packet | bytes | None, str]
"""What `read_datagrams` made of a datagram, and who sent it."""


class Demultiplexer:
    """Takes files, or else `logs`. Exhaust each iterator before the next call.

    A transfer that is silent for `timeout` is stopped, and says what it has lost. Bytes that are
    not packets are taken for cells.
    """

    def __init__(self, timeout: float, *, logs: bool = False) -> None:
        self.last_heard = -math.inf
        """When any transfer last showed life."""
        self._timeout, self._logs = timeout, logs
        self._open: dict[Hashable, Transfer] = {}
        self._resting: Recent[Hashable, IncomingBatch | IncomingLog] = Recent()
        self._ended_at: Recent[Hashable, float] = Recent()
        self._latest: Recent[str, Hashable] = Recent()
        self._labels: Recent[int, bool] = Recent()
        self._told: Recent[Hashable, bool] = Recent()
        self._turns = count()
        self._news: list[Iterable[Event]] = []

    def is_busy(self, *, besides: int | None = None) -> bool:
        """Whether any transfer is under way, but for that of one session."""
        return any(key != besides for key in self._open)

    def feed(self, heard: Iterable[Heard], now: float) -> Iterator[Event]:
        """Call it often, with nothing if need be: time passing is news too."""
        for item, sender in heard:
            if isinstance(item, Packet):
                self._take_packet(item, sender, now)
            elif item is not None:
                self._take_cell(item, sender, now)
            while self._news:
                yield from self._news.pop(0)
        for key, transfer in list(self._open.items()):
            yield from transfer.poll(now)
            self.last_heard = max(self.last_heard, transfer.heard)
            if transfer.is_over:
                self._rest(key, now)
            elif now - transfer.heard >= self._timeout:
                yield from self._stop(key, f"silent for {self._timeout:g} s", now)
        while sum(transfer.held for transfer in self._open.values()) > MOST_HELD:
            largest = max(self._open, key=lambda key: self._open[key].held)
            yield from self._stop(largest, "given up, at the receiver's limit on memory", now)

    def finish(self, now: float) -> Iterator[Event]:
        for key in list(self._open):
            yield from self._stop(key, "the receiver was stopped", now)

    def _take_packet(self, packet: Packet, sender: str, now: float) -> None:
        kind, session, _, _ = packet.head
        if kind is DatagramKind.NEWER:
            self._ignore(sender, sender, _NEWER)
        elif (kind is DatagramKind.LOG) != self._logs:
            self._ignore_other_use(session, sender)
        elif kind is DatagramKind.LABEL:
            self._take_label(packet, sender, now)
        elif isinstance(transfer := self._open.get(session), IncomingBatch | IncomingLog):
            transfer.add(packet, now)
        else:
            transfer = self._resting.get(session)
            if not transfer or (transfer.is_over and now - transfer.heard > _REMEMBERED):
                turn = next(self._turns)
                transfer = (
                    IncomingLog(session, sender, now)
                    if self._logs
                    else IncomingBatch(session, sender, turn, now)
                )
            if not transfer.is_over and self._has_room(session, sender, now):
                self._open[session] = transfer
                transfer.add(packet, now)

    def _take_cell(self, datagram: bytes, sender: str, now: float) -> None:
        try:
            place = cell_place_of(datagram)
        except NewerFormatError:
            self._ignore(sender, sender, _NEWER)
            return
        if place is None:  # a cell whose head was hit, a beat, or junk
            if isinstance(latest := self._open.get(self._latest.get(sender)), CellStream):
                if is_beat(datagram):
                    latest.heard = now
                else:
                    latest.add(datagram)
        elif self._logs:
            self._ignore_other_use(sender, sender)
        else:
            self._add_cell(datagram, place, sender, now)

    def _add_cell(self, datagram: bytes, place: CellPlace, sender: str, now: float) -> None:
        key = (sender, place.stream)
        if key not in self._open and (moved := self._moved(sender, place.stream)):
            self._latest.put(sender, moved[0])
            return moved[1].add(datagram)
        known = self._open.get(key) if place.opens else None
        if isinstance(known, CellStream) and known.has_closed and known.file.session is None:
            # An older sender has no labels to say that the same bytes are another file.
            self._news.append(self._stop(key, "its end never came", now))
        if cells := self._cells(sender, place.stream, now):
            cells.has_closed |= place.closes
            cells.add(datagram)

    def _moved(self, sender: str, stream: int) -> tuple[Hashable, CellStream] | None:
        """A sender whose host gets a new address goes on with the same port and stream."""
        port = sender.rpartition(":")[2]
        for key, cells in self._open.items():
            if (
                isinstance(cells, CellStream)
                and key == (cells.sender, stream)
                and cells.sender.endswith(f":{port}")
            ):
                return key, cells
        return None

    def _take_label(self, packet: Packet, sender: str, now: float) -> None:
        session, bundle = packet.head.session, Bundle(packet.head.shape)
        bundle.add(packet)
        with suppress(ValueError):
            label = Label.read(bundle.take_payload() if bundle.is_whole else b"")
            key, is_new = (sender, label.stream), not self._labels.get(session)
            cells = self._open.get(key)
            if isinstance(cells, CellStream) and cells.file.session is not None:
                if not is_new:
                    return
                # The same bytes again, from the same address, under what may be another name.
                self._news.append(self._stop(key, "its end never came", now))
            elif not is_new and (not isinstance(cells, CellStream) or cells.echo):
                return
            if cells := self._cells(sender, label.stream, now):
                self._labels.put(session, True)
                cells.file.name, cells.file.stamp = label.name, label.stamp
                cells.file.session, cells.echo = session, False

    def _cells(self, sender: str, stream: int, now: float) -> CellStream | None:
        key = (sender, stream)
        self._latest.put(sender, key)
        if isinstance(cells := self._open.get(key), CellStream):
            return cells
        if not self._has_room(key, sender, now):
            return None
        ended = self._ended_at.get(key)
        echo = ended is not None and now - ended < max(self._timeout, DEFAULT_SILENCE)
        self._open[key] = cells = CellStream(sender, next(self._turns), now, echo=echo)
        return cells

    def _has_room(self, key: Hashable, sender: str, now: float) -> bool:
        if len(self._open) < MOST_TRANSFERS:
            return True
        idle = min(self._open, key=self._idle_from)
        if now < self._idle_from(idle):
            self._ignore(key, sender, f"{MOST_TRANSFERS} transfers are under way, the limit")
            return False
        self._news.append(self._stop(idle, "given up for a newer transfer, at the limit", now))
        return True

    def _idle_from(self, key: Hashable) -> float:
        """A transfer may be silent for as long as it has been busy, so stray datagrams soon go."""
        transfer = self._open[key]
        least, most = _PATIENCE
        return transfer.heard + min(max(transfer.heard - transfer.begun, least), most)

    def _stop(self, key: Hashable, why: str, now: float) -> Iterator[Event]:
        return self._rest(key, now).stop(why)

    def _rest(self, key: Hashable, now: float) -> Transfer:
        """Keep enough of a transfer to know its late datagrams, or to go on after an outage."""
        transfer = self._open.pop(key)
        if isinstance(transfer, CellStream):
            self._ended_at.put(key, now)
        else:
            self._resting.put(key, transfer)
        return transfer

    def _ignore_other_use(self, key: Hashable, sender: str) -> None:
        if self._logs:
            self._ignore(key, sender, "it sends files, not a log")
        else:
            self._ignore(key, sender, "it sends a log", "log")

    def _ignore(self, key: Hashable, sender: str, why: str, reason: str = "") -> None:
        if not self._told.get(key):
            self._told.put(key, True)
            self._news.append([Ignored(sender, why, reason)])


class _SeveralFilesError(FormatError):
    reason = "several-files"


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
                raise _SeveralFilesError(f"{file.sender} sends a folder or several files")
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
