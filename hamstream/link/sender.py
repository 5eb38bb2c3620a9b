"""The sending half of a session: what goes in each packet, when, and under which code.

Data is sent again in three places: `resend_lost` once a later packet has been acknowledged, `probe`
after a silence, and `_plan_copies` ahead of time for short packets on a lossy path.
"""

import math
from collections import deque

from hamstream.codec import CROSSED_CODES, Buffer, Code
from hamstream.link.error_model import ErrorModel, FrameChoice
from hamstream.link.frames import STRONGEST, pack, room
from hamstream.link.losses import Arrivals, Flight
from hamstream.link.pace import LossShare, Pace
from hamstream.link.packets import Ack, Bye, Hello, MalformedError, Ping, padding
from hamstream.link.path import DatagramSize, LossRun
from hamstream.link.settings import Settings
from hamstream.link.streams import SHORT, Sent, Stream, Streams

_SHORT_CODE = CROSSED_CODES[32]
_JUMPS = 3  # short packets that may pass the queue, between two that waited their turn
_LEAST_ROOM = 64
_RETHINK = 0.02  # seconds for which a choice of shape stands, unless a frame is lost
_LOSSES_WEIGHED = 4  # of one report; more are one event, such as a pulled cable
_PING_SIZE, _MOST_PINGS = 84, 1024
_COPY_GAP = 0.003
_MOST_COPIES, _LEFT_TO_CHANCE = 3, 0.003


class Sender:
    def __init__(
        self, settings: Settings, peer: bytes, hello: Hello, streams: Streams, arrivals: Arrivals
    ) -> None:
        self.flight = Flight(in_order=not settings.datagrams)
        self.pace = Pace(settings.datagrams, settings.rate)
        self.last_sent = -math.inf
        """When the latest packet left that asks for an acknowledgement."""
        self.greeting_time = math.inf
        """How long this end's call took to be answered, which no round trip exceeded."""
        self._stall, self._unheard = LossRun(), LossRun()  # of data, and of probes
        self._size = DatagramSize() if settings.datagrams else None
        self._settings, self._peer = settings, peer
        self._hello: Hello | None = hello
        self._streams, self._arrivals = streams, arrivals
        self._errors = ErrorModel(settings.code, hits=not settings.datagrams)
        self.shape = self._errors.choose(self.pace.frame_size, self.pace.rate)
        self._rethink_at = -math.inf
        self._flips = self._spoiled = 0
        self._loss = LossShare(0.1)
        self._copies = deque[tuple[float, Sent]]()
        self._jumps = _JUMPS
        self._pings, self._unanswered = 1, 0

    @property
    def due(self) -> float:
        """When there will next be something to send, if nothing arrives before."""
        times = [self._arrivals.ack_at, self._copies[0][0] if self._copies else math.inf]
        if self._pings or (self._jumps and self._streams.waiting(short=True)):
            return -math.inf
        if self._streams.waiting():
            times.append(self.pace.due(self.flight.size))
        return min(times)

    def next_frame(self, now: float) -> bytearray | None:
        while self._copies and self._copies[0][0] <= now:
            self._streams.resend(self._copies.popleft()[1])
        waiting, in_turn = self._streams.waiting(), self.pace.due(self.flight.size) <= now
        if in_turn:
            self._jumps = _JUMPS
            if not waiting:
                self.pace.rest()
        if waiting and self._jumps and (short := self._streams.waiting(short=True)):
            self._jumps -= 1
            return self._with_data(short, now)
        if waiting and in_turn:
            if self._size and (size := self._size.trial()):
                return self._trial(size, now)
            return self._with_data(waiting, now)
        if self._pings:
            frame = self._frame([*self._opening(), bytes(Ping())], STRONGEST)
            self._launch(Sent(now, len(frame), STRONGEST, [], []))
            frame, self._pings = frame * self._pings, 0
            return frame
        if self._arrivals.ack_at <= now:
            copies = 1 if self._settings.datagrams else 1 + min(self._arrivals.repeats, _MOST_PINGS)
            frame = self._frame(self._opening(), STRONGEST) * copies
            self.pace.sent_ack(len(frame), now)
            return frame
        return None

    def farewell(self, reason: str) -> bytearray:
        ack = [bytes(self._arrivals.take_ack())] if self._arrivals.largest >= 0 else []
        return self._frame([self._peer, *ack, bytes(Bye(reason))], STRONGEST)

    def patience(self, longest: float) -> float:
        """How long to wait for an acknowledgement, before the next probe."""
        wait = self.flight.answer_time + self.shape.size / self.pace.rate
        if not self._unanswered:
            return wait
        if self._hello and not self._settings.datagrams:  # the line may be very slow indeed
            enough = max(wait, 2 * self.greeting_time, longest)
            return min(wait * (1 << min(self._unanswered, 10)), enough)
        # Losses come in runs, which only more packets get to the end of.
        gap = min(wait / 5 * 1.1 ** min(self._unanswered, 99), longest)
        return max(gap, 6 * _PING_SIZE / self.pace.rate)

    def is_stalled(self, now: float) -> bool:
        """Whether all that was tried for a timeout has failed. A full window is no try."""
        return any(
            run.outlasts(self._settings.timeout, now) for run in (self._stall, self._unheard)
        )

    def probe(self, gap: float, now: float) -> None:
        """Ask for an acknowledgement, `gap` seconds after the last time."""
        if self._settings.datagrams:  # the peer's pings may pass, and its longer answers not
            self._unheard.note(now, now)
        oldest, unanswered = self.flight.oldest, self._unanswered
        self._unanswered += 1
        if oldest and unanswered < 2 and sum(end - at for _, at, end in oldest.spans) <= SHORT:
            self._streams.resend(oldest)
            self._jumps = max(self._jumps, 1)
        self._pings = 1
        if unanswered > 2 and not (self._settings.datagrams or self._hello):
            # A damaged run may last for so many bytes, and only more bytes get to its end.
            affordable = int(self.pace.rate * gap / 3 / _PING_SIZE)
            self._pings = max(min(1 << min(unanswered - 2, 20), affordable, _MOST_PINGS), 1)

    def acknowledged(self, ack: Ack, now: float) -> None:
        if ack.largest >= self.flight.next_number:
            raise MalformedError("an acknowledgement of what was never sent")
        self._hello = None
        packets, newest = self.flight.acknowledge(ack, now)
        for sent in packets:
            self._streams.confirm(sent)
            self._loss.note(False)
        if self._size:
            self._size.arrived(packets)
        if any(sent.spans for sent in packets):
            self._stall.end()
        self.pace.shared = len(self._streams.open) > 1
        self.pace.delivered(packets, newest, ack.stamp, now)
        self._errors.age(now, self.pace.rate)
        lost = [FrameChoice(sent.code, sent.size) for sent in self.resend_lost(now)]
        if self._settings.datagrams:  # the rest never arrived, which no code could have helped
            lost = [self.shape] * min(ack.spoiled - self._spoiled, _LOSSES_WEIGHED)
        for shape in lost[:_LOSSES_WEIGHED]:
            self._errors.lost(shape)
        if packets:
            self._unanswered = 0
            self._unheard.end()
            size = sum(sent.size for sent in packets)
            self._errors.arrived(size, min(max(ack.flips - self._flips, 0), 8 * size))
        self._flips, self._spoiled = max(ack.flips, self._flips), max(ack.spoiled, self._spoiled)
        if lost:
            self._rethink_at = now
        if not (self.flight.size or self._streams.waiting()):  # what was lost no longer matters
            self._stall.end()

    def resend_lost(self, now: float) -> list[Sent]:
        """Queue the data of each lost packet again. It leaves in a packet with a new number."""
        lost = self.flight.take_lost(now)
        for sent in lost:
            self._streams.resend(sent)
            self._loss.note(True)
            self.pace.lost(sent)
            if sent.spans:
                self._stall.note(sent.time, now)
        if self._size:
            self._size.lost(lost, now)
        return lost

    def _trial(self, size: int, now: float) -> bytearray:
        """A Ping of this size. It carries nothing that would be missed."""
        pieces: list[Buffer] = [self._peer, bytes(Ping())]
        code = self.shape.code
        pieces.append(padding(room(code, size) - sum(map(len, pieces))))
        frame = self._frame(pieces, code)
        self._launch(Sent(now, len(frame), code, [], []))
        return frame

    def _with_data(self, streams: list[Stream], now: float) -> bytearray:
        limit = self._size.limit if self._size else math.inf
        if now >= self._rethink_at or self.shape.size > limit:
            self.shape = self._errors.choose(int(min(self.pace.frame_size, limit)), self.pace.rate)
            self._rethink_at = now + _RETHINK
        pieces, code = self._opening(), self.shape.code
        space = max(room(*self.shape) - sum(map(len, pieces)), _LEAST_ROOM)
        chunks, spans, notices = self._streams.fill(streams, space)
        pieces += [bytes(notice) for _, notice in notices]
        for chunk in chunks:
            pieces += (chunk.head, chunk.data)
        size = sum(len(chunk.data) for chunk in chunks)
        short = size <= SHORT and sum(map(len, pieces)) < min(2 * SHORT, room(*self.shape) - 32)
        stronger = (self._short_code(code) if size else STRONGEST) if short else code
        frame = self._frame(pieces, stronger)
        if len(frame) > limit:
            frame = self._frame(pieces, code)
        else:
            code = stronger
        sent = Sent(now, len(frame), code, spans, notices)
        self._launch(sent)
        for stream, *_ in (carried := spans or notices):
            stream.wire_bytes += len(frame) // len(carried)
        if short and self._settings.datagrams and chunks and not chunks[0].resent:
            self._plan_copies(sent)
        return frame

    def _short_code(self, usual: Code | None) -> Code | None:
        """Parity costs a short packet a few bytes, and a loss costs someone a wait."""
        fixed = self._settings.code
        return usual if usual == STRONGEST or (fixed and not fixed.crossed) else _SHORT_CODE

    def _plan_copies(self, sent: Sent) -> None:
        """Send a short packet's data often enough that it rarely has to be asked for."""
        if self._loss.share > _LEFT_TO_CHANCE:
            needed = math.log(_LEFT_TO_CHANCE) / math.log(min(self._loss.share, 0.9))
            for copy in range(1, min(math.ceil(needed), _MOST_COPIES + 1)):
                self._copies.append((sent.time + copy * _COPY_GAP, sent))

    def _opening(self) -> list[Buffer]:
        pieces: list[Buffer] = [self._peer]
        if self._hello:
            pieces.append(bytes(self._hello))
        if self._arrivals.ack_at < math.inf:
            pieces.append(bytes(self._arrivals.take_ack()))
        return pieces

    def _frame(self, pieces: list[Buffer], code: Code | None) -> bytearray:
        return pack(pieces, self.flight.next_number, code)

    def _launch(self, sent: Sent) -> None:
        self.last_sent = sent.time
        self.flight.add(sent)
        self.pace.sent(sent)
