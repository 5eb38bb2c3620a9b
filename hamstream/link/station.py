"""One end of a carrier: finds the frames, greets callers, and hands each packet to its session."""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import suppress
from random import Random

from hamstream.link.frames import (
    STRONGEST,
    LinkFrame,
    LinkScanner,
    NewerFrameError,
    pack,
    read_datagram,
)
from hamstream.link.packets import (
    NAME_SIZE,
    NOBODY,
    STATION_SIZE,
    Challenge,
    Chunk,
    Gone,
    Hello,
    MalformedError,
    Response,
    parse,
)
from hamstream.link.session import Cause, Session
from hamstream.link.settings import Settings

Place = Hashable
"""Where a datagram came from. On a line it is None."""

_MOST_OFFERS = 4096
_MOST_REPLIES = 64
_REPLY_GAP = 0.2  # seconds between two answers to strays
# The first gap between calls in seconds, how it grows, and the last.
_LINE_CALLS, _DATAGRAM_CALLS = (0.4, 1.5, 2.0), (0.04, 1.15, 0.5)
_RESTARTED = "the peer has restarted"


class Station:
    """`random` names the sessions, so it must be unguessable wherever strangers can call.

    A line has one session, and a new peer's takes its place. Datagrams may have `limit` at once.
    After `receive` or a deadline, call `tick`, and send what `frames` gives.
    """

    def __init__(self, settings: Settings, random: Random, limit: int = 1) -> None:
        self.settings, self.limit = settings, limit
        self.sessions: dict[bytes, Session] = {}
        self.arrived = deque[Session]()
        """New sessions, for the caller to take."""
        self.misfit: int | None = None
        """The role of a peer that answered, and is of no use to this one."""
        self.echoed = False
        self._newer = False
        self._random, self._id = random, random.randbytes(STATION_SIZE)
        self._scanner, self._skipped = LinkScanner(self._is_echo), 0
        self._offers: dict[Place, bytes] = {}
        self._challenges: dict[bytes, tuple[Place, bytes]] = {}
        self._replies = deque[tuple[bytearray, Place]](maxlen=_MOST_REPLIES)
        self._replied_at = -math.inf
        self._calls = _DATAGRAM_CALLS if settings.datagrams else _LINE_CALLS
        self._calling: Place = None
        self._calling_since = math.inf
        self._call_at, self._call_gap = math.inf, 0.0

    @property
    def heard_newer(self) -> bool:
        return self._newer or self._scanner.newer

    @property
    def deadline(self) -> float:
        """When `tick` next has work."""
        return min([self._call_at, *(session.deadline for session in self.sessions.values())])

    @property
    def due(self) -> float:
        """When `frames` will next give something."""
        times = [session.due for session in self.sessions.values()]
        return -math.inf if self._replies else min(times, default=math.inf)

    def call(self, place: Place = None) -> None:
        """Greet `place` until a session arrives, or `stop_calling`."""
        self._calling, self._call_at, self.misfit = place, -math.inf, None
        self._call_gap = self._calls[0]

    def stop_calling(self) -> None:
        self._call_at = self._calling_since = math.inf

    def announce(self, place: Place = None) -> None:
        """Greet once, which tells a peer that is already there that this end is new."""
        self._reply(NOBODY, self._hello(place), place)

    def receive(self, wire: bytes, now: float, place: Place = None) -> None:
        """Take a datagram, or any stretch of a line."""
        if not self.settings.datagrams:
            for frame in self._scanner.feed(wire):
                self._route(frame, place, now)
            return
        try:
            found = read_datagram(wire)
        except NewerFrameError:
            self._newer = True
            return
        if found:
            self._route(found, place, now)
        elif session := self._session_at(place):
            session.arrivals.spoiled += 1

    def tick(self, now: float) -> None:
        if now >= self._call_at:
            if not self._replies:  # or they would pile up behind a line that takes nothing
                self.announce(self._calling)
            self._calling_since = min(self._calling_since, now)
            self._call_at = now + self._call_gap
            self._call_gap = min(self._calls[1] * self._call_gap, self._calls[2])
        for session in self.sessions.values():
            session.tick(now)

    def frames(self, now: float) -> Iterator[tuple[bytearray, Place]]:
        """What may leave now. Whatever is not taken comes again in the next call."""
        while self._replies:
            yield self._replies.popleft()
        for session in list(self.sessions.values()):
            for frame in session.frames(now):
                yield frame, session.place
            if session.ending:
                del self.sessions[session.name]
                self._challenges.pop(session.name, None)

    def _route(self, frame: LinkFrame, place: Place, now: float) -> None:
        skipped, self._skipped = self._scanner.skipped - self._skipped, self._scanner.skipped
        try:
            name, chunks = parse(frame.packet)
        except MalformedError:
            return
        first = chunks[0] if chunks else None
        if isinstance(first, Hello | Gone) and first.station == self._id:
            self.echoed = True
        elif isinstance(first, Gone):
            for gone in self.sessions.values():
                if gone.peer == first.name and gone.place == place:
                    gone.end(Cause.RESTARTED, _RESTARTED)
        elif session := self.sessions.get(name):
            if session.ending or (isinstance(first, Hello) and first.name != session.peer):
                return
            if place != session.place:
                self._challenge(session, first, place, now)
            elif isinstance(first, Challenge):
                self._reply(session.peer, Response(first.token), place)
            else:
                session.take(frame, chunks, skipped, now)
        elif isinstance(first, Hello) and name == NOBODY:
            if not self._is_peer(first.name):
                self._reply(first.name, self._hello(place), place)
        elif isinstance(first, Hello) and name == self._offers.get(place):
            if session := self._establish(first, place, now):
                session.take(frame, chunks, 0, now)
        elif name != NOBODY and not self._is_peer(name) and self._may_reply(now):
            self._reply(NOBODY, Gone(name, self._id), place)

    def _establish(self, theirs: Hello, place: Place, now: float) -> Session | None:
        """The peer has used the name that was offered to `place`, so it is alive and is there."""
        if not self.settings.role.suits(theirs.role):
            self.misfit = theirs.role
            return None
        if old := self._session_at(place):
            old.end(Cause.RESTARTED, _RESTARTED)
        if sum(not session.ending for session in self.sessions.values()) >= self.limit:
            return None
        session = Session(self.settings, self._hello(place), theirs, place, now)
        if not self.settings.datagrams and self._calling_since <= now:
            # The line may be so slow that probes would swamp it.
            session.sender.greeting_time = now - self._calling_since
            session.sender.flight.expect(min(now - self._calling_since, self._calls[2]))
        del self._offers[place]  # so that a copy of this packet can never start a second session
        self.sessions[session.name] = session
        self.arrived.append(session)
        self.stop_calling()
        return session

    def _challenge(self, session: Session, first: Chunk | None, place: Place, now: float) -> None:
        """The peer seems to have moved, as behind a NAT. It gets no data there until it answers."""
        asked, token = self._challenges.get(session.name, (session.place, b""))
        if asked == place and isinstance(first, Response) and first.token == token:
            session.place = place
            del self._challenges[session.name]
        elif self._may_reply(now):
            token = token if asked == place else self._random.randbytes(NAME_SIZE)
            self._challenges[session.name] = place, token
            self._reply(session.peer, Challenge(token), place)

    def _hello(self, place: Place) -> Hello:
        if place not in self._offers:
            if len(self._offers) >= _MOST_OFFERS:
                del self._offers[next(iter(self._offers))]
            self._offers[place] = self._random.randbytes(NAME_SIZE)
        return Hello(self._offers[place], self._id, self.settings.role, self.settings.window)

    def _reply(self, name: bytes, chunk: Chunk, place: Place) -> None:
        self._replies.append((pack([name, bytes(chunk)], 0, STRONGEST), place))

    def _may_reply(self, now: float) -> bool:
        if now < self._replied_at + _REPLY_GAP:
            return False
        self._replied_at = now
        return True

    def _session_at(self, place: Place) -> Session | None:
        live = (session for session in self.sessions.values() if not session.ending)
        return next((session for session in live if session.place == place), None)

    def _is_peer(self, name: bytes) -> bool:
        return any(session.peer == name for session in self.sessions.values())

    def _is_echo(self, frame: LinkFrame) -> bool:
        with suppress(MalformedError):
            return self._is_peer(parse(frame.packet)[0])
        return False
