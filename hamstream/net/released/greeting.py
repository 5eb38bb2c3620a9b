"""Finds out whether the peer on a new connection speaks the link.

Each new end opens with a live mark that says "I have sent 0 bytes". An old end never says that,
and answers it with a mark of its own.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import anyio
from anyio.abc import ByteStream

from hamstream.container.live import MARKER_SIZE, LiveDecoder, Mark, MarkKind, record_near
from hamstream.link.wire.scanner import LinkScanner
from hamstream.net.link.carriers import TRANSPORT_ERRORS, broken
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
