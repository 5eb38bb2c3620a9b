"""Carries data both ways between a plain connection and a protected stream."""

from contextlib import suppress

import anyio
from anyio.abc import ByteStream

from hamstream.net.connection import Connection
from hamstream.net.link.channel import LinkStream
from hamstream.net.meeting import PeerStream
from hamstream.report import HamstreamError

FAILURES = (OSError, HamstreamError, anyio.BrokenResourceError)

_CHUNK = 512 << 10
_LAST_WORDS = 1.0  # seconds to pass on what one side sent before it broke


async def splice(plain: Connection, link: PeerStream) -> None:
    """Carry both directions to their ends, or raise the first failure."""
    failures: list[Exception] = []
    open_sources: set[ByteStream] = {plain, link}

    def give_up(error: Exception, grace: float) -> None:
        failures.append(error)
        scope = tasks.cancel_scope
        scope.deadline = min(scope.deadline, anyio.current_time() + grace)

    async def pump(source: ByteStream, sink: ByteStream) -> None:
        grace = 0.0
        try:
            while data := await _next(source):
                grace = _LAST_WORDS  # a sink that fails may yet have something to be read
                await sink.send(data)
                del data  # or an idle connection would keep its last frame
                grace = 0.0
            if failures and sink is plain:
                return  # no clean end to a connection that is known to be broken
            await sink.send_eof()
        except FAILURES as error:
            if isinstance(error, OSError) and sink is plain and isinstance(link, LinkStream):
                failures.append(error)  # its whole reply may be waiting, behind a slow line
                tasks.start_soon(link.discard)
            else:
                give_up(error, grace)
        finally:
            open_sources.remove(source)
            if not open_sources:
                tasks.cancel_scope.cancel()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(pump, plain, link)
        tasks.start_soon(pump, link, plain)
        error = await link.wait_broken()
        if plain in open_sources or link.report.status == "uncorrectable":
            give_up(error, _LAST_WORDS)
    if failures:
        if isinstance(link, LinkStream):
            await _flush(link)
        raise failures[0]


async def _flush(link: LinkStream) -> None:
    """Before a reset, let a reply that is whole arrive, and give any other a moment."""
    if link.stream.outbox.ended:
        with suppress(*FAILURES):
            await link.aclose()
    else:
        with anyio.move_on_after(_LAST_WORDS):
            await link.wait_confirmed()


async def _next(source: ByteStream) -> bytes:
    try:
        return await source.receive(_CHUNK)
    except anyio.EndOfStream:
        return b""
