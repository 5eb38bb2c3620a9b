"""Meeting the peer at the other end of a byte stream, whichever hamstream it runs."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from anyio.abc import ByteStream

from hamstream.codec import bit_errors
from hamstream.link import Settings
from hamstream.link.station import Place
from hamstream.net.link.carriers import Carrier, StreamCarrier
from hamstream.net.link.channel import LinkStream
from hamstream.net.link.driver import Link
from hamstream.net.released.greeting import GREETING, STRANGER_TIME, greet
from hamstream.net.released.stream import ReleasedStream
from hamstream.report import Report, UncorrectableError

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
