"""Makes any anyio byte stream a protected one."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from types import TracebackType
from typing import Self

import anyio
from anyio.abc import ByteStream

from hamstream.container import Options
from hamstream.link import Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT, SHORTEST_TIMEOUT
from hamstream.net.driver import Link, LinkStream, Notifier
from hamstream.net.meeting import PeerStream, meet, silence
from hamstream.report import HamstreamError, Report

_LAST_WORDS = 1.0  # seconds for what was sent to arrive, when the block is left by an exception
_EARLY = 1 << 20  # what `send` takes before the peer has answered


class ProtectedStream(ByteStream):
    """A byte stream whose data crosses `transport` on a link. Both ends need one.

    Use it in `async with`, which runs its background tasks and closes the transport. Leaving the
    block normally ends the stream and waits until the peer has it all. Leaving by an exception
    breaks the stream, so that the peer sees no clean end.

    `receive` gives only checked data, and EndOfStream only at the peer's own end. Failures stay:
    UncorrectableError for a stream cut short or for `timeout` seconds without a due answer,
    FormatError for a peer that speaks something else, and BrokenResourceError for a failed
    transport.
    """

    def __init__(
        self,
        transport: ByteStream,
        *,
        overhead: float | None = None,
        code: tuple[int, int] | None = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        if timeout < SHORTEST_TIMEOUT:
            raise ValueError(f"a timeout must be at least {SHORTEST_TIMEOUT:g}s")
        fixed = Options(overhead, code).chosen_code
        self._transport = transport
        self._settings = Settings(Role.STREAM, timeout=timeout, keepalive=False, code=fixed)
        self._report = Report()
        self._wire: PeerStream | None = None
        self._error: Exception | None = None
        self._early: list[bytes] = []
        self._early_size = 0
        self._ready = self._ended = self._open = False
        self._news = Notifier()

    @property
    def report(self) -> Report:
        """The damage met in what was received."""
        return self._report

    @property
    def sent_bytes(self) -> int:
        return self._wire.sent_bytes if self._wire and self._ready else self._early_size

    async def __aenter__(self) -> Self:
        self._meeting = anyio.CancelScope()
        self._tasks = await anyio.create_task_group().__aenter__()
        self._tasks.start_soon(self._run)
        self._open = True
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                await self.aclose()
                if isinstance(self._wire, LinkStream):
                    self._wire.session.close()  # cancelling alone would say that we were stopped
            elif isinstance(error, Exception) and self.sent_bytes:
                await self._pass_last_words()
        except BaseException as late:
            error = late
            raise
        finally:
            self._open = False
            self._tasks.cancel_scope.cancel()
            try:
                await self._tasks.__aexit__(None, None, None)
            finally:
                with anyio.move_on_after(0 if error else self._settings.timeout, shield=True):
                    await self._transport.__aexit__(type(error) if error else None, error, trace)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        self._require_open()
        await self._news.until(lambda: self._wire or self._error)
        return await self._wire_or_error().receive(max_bytes)

    async def send(self, item: bytes) -> None:
        self._require_open()
        if self._ended:
            raise anyio.ClosedResourceError("the sending half has ended")
        if self._meeting_yet() and self._early_size < _EARLY:
            self._early.append(bytes(item))
            self._early_size += len(item)
        else:
            await (await self._met()).send(item)

    async def send_eof(self) -> None:
        self._require_open()
        if self._meeting_yet():
            self._ended = True
        else:
            wire, self._ended = await self._met(), True
            await wire.send_eof()

    async def aclose(self) -> None:
        """End the stream, and wait until the peer has it all. Unread data is dropped."""
        if self._open:
            self._open = False
            self._meeting_yet()
            await self._news.until(lambda: self._wire or self._error)
            if self._wire and not self._ready:  # the peer may be waiting for us to read, too
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(_discard, self._wire)
                    await self._news.until(lambda: self._ready)
                    tasks.cancel_scope.cancel()
            await (await self._met()).aclose()

    async def wait_broken(self) -> Exception:
        """Wait until nothing more can be sent, and give the reason."""
        await self._news.until(lambda: self._ready or self._error)
        return self._error or await (await self._met()).wait_broken()

    async def _pass_last_words(self) -> None:
        with anyio.move_on_after(_LAST_WORDS):
            await self._news.until(lambda: self._ready or self._error)
            if isinstance(self._wire, LinkStream):
                await self._wire.wait_confirmed()

    def _meeting_yet(self) -> bool:
        """Whether the peer has yet to answer. From the first call on, it owes that."""
        if self._wire or self._error:
            return False
        if self._meeting.deadline == math.inf:
            self._meeting.deadline = anyio.current_time() + self._settings.timeout
        return True

    async def _met(self) -> PeerStream:
        await self._news.until(lambda: self._ready or self._error)
        return self._wire_or_error()

    def _wire_or_error(self) -> PeerStream:
        if self._error:
            raise self._error
        assert self._wire
        return self._wire

    async def _run(self) -> None:
        try:
            with self._meeting:
                async with self._connected() as wire:
                    self._meeting.deadline = math.inf
                    await self._take_over(wire)
                    await anyio.sleep_forever()
            raise silence(self._settings.timeout, self._report)
        except (HamstreamError, anyio.BrokenResourceError) as error:
            self._report.truncated |= self._wire is None
            self._error = error
            self._news.tell()

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[PeerStream]:
        async with meet(self._transport, self._settings) as met:
            if isinstance(met, Link):
                channel: LinkStream | None = await met.accept()
                assert channel  # such a session has its one stream from the start
                met.station.limit = 0  # a peer that restarts must not think that it is heard
                yield channel
            else:
                yield met

    async def _take_over(self, wire: PeerStream) -> None:
        self._report.__dict__ = wire.report.__dict__  # the caller may hold the first already
        self._wire, ended = wire, self._ended
        self._news.tell()
        try:
            await wire.send(b"".join(self._early))
            if ended:
                await wire.send_eof()
        except (HamstreamError, anyio.BrokenResourceError):
            pass  # the wire's failure stays, and the next call meets it
        self._early, self._ready = [], True
        self._news.tell()

    def _require_open(self) -> None:
        if not self._open:
            raise anyio.ClosedResourceError("use a ProtectedStream inside `async with`")


async def _discard(wire: PeerStream) -> None:
    with suppress(HamstreamError, anyio.BrokenResourceError):
        async for _ in wire:
            pass
