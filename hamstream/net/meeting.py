"""Meeting the peer at the other end of a byte stream, whichever hamstream it runs."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from anyio.abc import ByteStream

from hamstream.link import Settings
from hamstream.link.station import Place
from hamstream.net.link.carriers import StreamCarrier
from hamstream.net.link.channel import Channel
from hamstream.net.link.driver import Link
from hamstream.net.released.greeting import GREETING, STRANGER_TIME, greet
from hamstream.net.released.stream import ReleasedStream
from hamstream.report import Report, UncorrectableError

Wire = Channel | ReleasedStream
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
    carrier = _Bridge(transport, opening)
    async with Link(settings, carrier) as link:
        carrier.on_greeting = link.announce
        await link.call(echo_time=STRANGER_TIME)
        yield link


class _Bridge(StreamCarrier):
    """A serial bridge outlives the program behind it, whose successor greets us afresh."""

    on_greeting: Callable[[], None]
    _tail = b""

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        arrivals = await super().receive()
        self._tail = (self._tail + arrivals[0][0][-len(GREETING) :])[-len(GREETING) :]
        if self._tail == GREETING:
            self.on_greeting()
        return arrivals
