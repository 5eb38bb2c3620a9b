"""A session: two ends that know each other's names, and the streams between them."""

import math
from collections.abc import Hashable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from hamstream.codec import Code
from hamstream.link.frames import LinkFrame
from hamstream.link.losses import Arrivals
from hamstream.link.packets import (
    Ack,
    Bye,
    Chunk,
    Data,
    Hello,
    MalformedError,
    Ping,
    Reset,
    Role,
    Window,
)
from hamstream.link.sender import Sender
from hamstream.link.settings import Settings
from hamstream.link.streams import MOST_STREAMS, SHORT, Stream, Streams

_LAST_CHECK = (
    1.0  # seconds after the peer's data, when a link with no keepalive asks if it is there
)
_PROBES = {False: 40, True: 100}  # in a timeout, speed allowing: on a line, and in datagrams
_FEWEST_PROBES = 3  # so that an end which was suspended does not blame its peer
_FAREWELLS = 4
_ADMITTED: dict[int, int] = {Role.EXIT: MOST_STREAMS, Role.RECEIVE: 1}


class Cause(Enum):
    CLOSED = auto()
    """This end has closed it."""
    LEFT = auto()
    SILENCE = auto()
    RESTARTED = auto()
    MALFORMED = auto()
    CARRIER = auto()


class Ending(NamedTuple):
    cause: Cause
    reason: str


class Session:
    def __init__(
        self, settings: Settings, ours: Hello, theirs: Hello, place: Hashable, now: float
    ) -> None:
        self.name, self.peer, self.place = ours.name, theirs.name, place
        self.single = Role.STREAM in (ours.role, theirs.role)
        """Whether the session has just one stream, which is open from the start."""
        self.ending: Ending | None = None
        self.heard_at = now
        self.peer_code: Code | None = None
        """The code of the latest bulk data that came."""
        self.wire_bytes = 0
        """This counts both directions."""
        admits = 0 if self.single else _ADMITTED.get(ours.role, 0)
        self.streams = Streams(settings.window, theirs.window, admits)
        self.arrivals = Arrivals()
        self.sender = Sender(settings, self.peer, ours, self.streams, self.arrivals)
        if self.single:
            self.streams.arrived.append(self.streams.start())
        self._settings = settings
        self._owed_since = self._probed_at = now
        self._probes = 0
        self._check_at = math.inf
        self._farewells: list[bytearray] = []
        self._flips = self._skipped = self._overhead = 0

    @property
    def deadline(self) -> float:
        """When `tick` next has work."""
        return math.inf if self.ending else min(self._probe_at, self.sender.flight.loss_at)

    @property
    def due(self) -> float:
        """When `frames` will next give something."""
        if self.ending:
            return -math.inf if self._farewells else math.inf
        return self.sender.due

    def take(self, frame: LinkFrame, chunks: list[Chunk], skipped: int, now: float) -> None:
        """Act on a packet, which came after `skipped` bytes of junk."""
        self.heard_at = self._owed_since = now
        self._probes = 0
        self.wire_bytes += frame.size + skipped
        self._flips += frame.flips
        self._skipped += skipped
        self._overhead += frame.size + skipped
        try:
            for chunk in chunks:
                if isinstance(chunk, Ack):
                    self.sender.acknowledged(chunk, now)
                elif isinstance(chunk, Data | Window | Reset):
                    self._charge(self.streams.take(chunk))
                    self._check_at = now + _LAST_CHECK + self.sender.flight.round_trip
                    if isinstance(chunk, Data) and len(chunk.data) > SHORT:
                        self.peer_code = frame.code
                elif isinstance(chunk, Bye):
                    return self.end(Cause.LEFT, chunk.reason or "the peer has left")
        except MalformedError as error:
            return self.end(Cause.MALFORMED, f"the peer broke the protocol: {error}")
        if any(isinstance(chunk, Data | Window | Reset | Ping) for chunk in chunks):
            self.arrivals.note(frame, now)

    def tick(self, now: float) -> None:
        if self.ending:
            return
        if now >= self.sender.flight.loss_at:
            self.sender.resend_lost(now)
        if self._probes < _FEWEST_PROBES and self.sender.is_stalled(now):
            reason = f"the peer answers, but no data has reached it in {self._settings.timeout:g} s"
            return self.end(Cause.SILENCE, reason)
        if now < self._probe_at:
            return
        if not self.sender.flight.size and not self._probes and not self._settings.keepalive:
            self._owed_since = now
        if now >= self._owed_since + self._settings.timeout and self._probes >= _FEWEST_PROBES:
            reason = f"no answer from the peer in {self._settings.timeout:g} s"
            return self.end(Cause.SILENCE, reason)
        self.sender.probe(now - self._probed_at, now)
        self._probes += 1
        self._probed_at, self._check_at = now, math.inf

    def frames(self, now: float) -> Iterator[bytearray]:
        while self._farewells:
            self.wire_bytes += len(self._farewells[-1])
            yield self._farewells.pop()
        while not self.ending:
            settled = not self.sender.flight.size and not self._probes
            if (frame := self.sender.next_frame(now)) is None:
                return
            if settled and not self._settings.keepalive:
                self._owed_since = now
            self.wire_bytes += len(frame)
            yield frame

    def close(self, reason: str = "") -> None:
        self.end(Cause.CLOSED, reason)

    def end(self, cause: Cause, reason: str) -> None:
        """Break every stream that is not finished, and tell the peer if it may be listening."""
        if self.ending:
            return
        self.ending = Ending(cause, reason)
        self.streams.drop_all(reason)
        if cause in (Cause.CLOSED, Cause.SILENCE, Cause.MALFORMED):
            said = reason if cause is Cause.CLOSED else f"the other end gave up: {reason}"
            self._farewells = [self.sender.farewell(said)] * _FAREWELLS

    @property
    def _probe_at(self) -> float:
        timeout = self._settings.timeout
        if not self.sender.flight.size and not self._probes:
            return self.heard_at + timeout / 4 if self._settings.keepalive else self._check_at
        wait = self.sender.patience(timeout / _PROBES[self._settings.datagrams])
        again = max(self.sender.last_sent, self._probed_at) + wait
        if self._probes >= _FEWEST_PROBES:
            return min(again, self._owed_since + timeout)
        # Packets that keep leaving must not put the question off for ever.
        return min(
            again, max(self._owed_since + timeout / 4, self._probed_at + min(wait, timeout / 4))
        )

    def _charge(self, stream: Stream | None) -> None:
        """Put what has arrived since the last chunk of any stream down to this one."""
        if stream:
            stream.report.corrected_bits += self._flips
            stream.report.skipped_bytes += self._skipped
            stream.wire_bytes += self._overhead
            self._flips = self._skipped = self._overhead = 0
