"""Meets the peer at the other end of a byte stream, whichever hamstream it runs.

Each new end opens with a live mark that says "I have sent 0 bytes". An end of 1.0 never says that,
and answers it with a mark of its own.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import anyio
from anyio.abc import ByteStream

from hamstream.codec import bit_errors
from hamstream.container.live import MARKER_SIZE, LiveDecoder, Mark, MarkKind, record_near
from hamstream.link import Settings
from hamstream.link.frames import LinkScanner
from hamstream.link.station import Place
from hamstream.net.carriers import TRANSPORT_ERRORS, Carrier, StreamCarrier, broken
from hamstream.net.compat import ReleasedStream
from hamstream.net.driver import Link, LinkStream
from hamstream.report import FormatError, Report, UncorrectableError

GREETING = bytes(Mark(MarkKind.SENT, 0))
STRANGER_TIME = 3.0
"""Seconds for a peer that has begun with something else to come round."""

_FIRST_GAP, _LAST_GAP = 0.25, 4.0
_MOST_JUNK = 1 << 20
_STRANGER = "the peer does not speak live hamstream, or its start is lost"


class Greeted(NamedTuple):
    speaks_link: bool
    opening: bytes
    """All that has been read."""


class GreetingReader:
    """Judges the first bytes of a connection. It does no I/O."""

    def __init__(self) -> None:
        self.opening = bytearray()
        self._live, self._link = LiveDecoder(), LinkScanner()

    @property
    def is_strange(self) -> bool:
        start = bytes(self.opening[:MARKER_SIZE])
        return len(start) == MARKER_SIZE and not record_near(start)

    def feed(self, wire: bytes) -> bool | None:
        """Whether the peer speaks the link, once that is clear. Raises FormatError."""
        self.opening += wire
        for event in self._live.feed(wire):
            return event == Mark(MarkKind.SENT, 0)
        if self._live.in_frame:
            return False
        if any(self._link.feed(wire)):
            return True
        if len(self.opening) > _MOST_JUNK:
            raise FormatError(_STRANGER)
        return None


async def greet(transport: ByteStream) -> Greeted:
    """Waits for as long as the peer is silent. Raises as a ProtectedStream does."""
    outcome: Greeted | Exception
    async with anyio.create_task_group() as tasks:
        sent = anyio.Event()
        tasks.start_soon(_repeat, transport, sent.set)
        try:
            outcome = await _hear(transport)
            await sent.wait()
        except Exception as error:  # which is raised bare, and not in a group
            outcome = error
        tasks.cancel_scope.cancel()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


async def _repeat(transport: ByteStream, on_sent: Callable[[], None]) -> None:
    gap = _FIRST_GAP
    with suppress(*TRANSPORT_ERRORS):  # what the peer said before it left will explain more
        while True:
            await transport.send(GREETING)
            on_sent()
            await anyio.sleep(gap)
            gap = min(2 * gap, _LAST_GAP)
    on_sent()


async def _hear(transport: ByteStream) -> Greeted:
    listener = GreetingReader()
    try:
        with anyio.CancelScope() as patience:
            while (speaks_link := listener.feed(await transport.receive())) is None:
                if listener.is_strange:
                    patience.deadline = min(patience.deadline, anyio.current_time() + STRANGER_TIME)
            return Greeted(speaks_link, bytes(listener.opening))
    except anyio.EndOfStream:
        if not listener.is_strange:
            ended = "the stream ended early, at byte 0"
            raise UncorrectableError(ended, Report(truncated=True)) from None
    except TRANSPORT_ERRORS as error:
        if not listener.is_strange:
            raise broken(error) from None
    raise FormatError(_STRANGER)


_GREETING_FLIPS = 12

PeerStream = LinkStream | ReleasedStream
"""A protected stream to a new peer, or to an old one."""


def silence(timeout: float, report: Report, more: str = "") -> UncorrectableError:
    return UncorrectableError(f"no answer from the peer in {timeout:g} s{more}", report)


@asynccontextmanager
async def meet(transport: ByteStream, settings: Settings) -> AsyncIterator[Link | ReleasedStream]:
    """A link with a session, or an old peer's stream. It waits for as long as the peer is silent.

    It raises as a ProtectedStream does, and leaves `transport` open.
    """
    speaks_link, opening = await greet(transport)
    if not speaks_link:
        stream = ReleasedStream(transport, opening, settings.code, settings.timeout)
        async with stream.running():
            yield stream
        return
    async with greetable_link(settings, StreamCarrier(transport, opening)) as link:
        await link.call(echo_time=STRANGER_TIME)
        yield link


def greetable_link(settings: Settings, line: Carrier) -> Link:
    """A link that answers a greeting at any time. Behind a bridge, ends come and go unseen."""
    link: Link = Link(settings, _Watched(line, lambda: link.announce()))
    return link


class _Watched:
    def __init__(self, line: Carrier, on_greeting: Callable[[], None]) -> None:
        self._line, self._on_greeting = line, on_greeting
        self._tail = b""

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        arrivals = await self._line.receive()
        self._tail = (self._tail + arrivals[0][0][-len(GREETING) :])[-len(GREETING) :]
        if len(self._tail) == len(GREETING) and bit_errors(self._tail, GREETING) <= _GREETING_FLIPS:
            self._on_greeting()
        return arrivals

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        await self._line.send(frames)
