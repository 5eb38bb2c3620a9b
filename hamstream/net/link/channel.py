"""One stream of a link, as an anyio byte stream."""

from collections.abc import Callable
from contextlib import suppress
from typing import Self

import anyio
from anyio.abc import ByteStream
from anyio.lowlevel import checkpoint

from hamstream.link import Cause, Session, Stream
from hamstream.report import FormatError, HamstreamError, Report, UncorrectableError

_PIECE = 1 << 20
_LEAST_BACKLOG = 16 << 10
_BACKLOG_TIME = 0.05


class Notifier:
    """Something that tasks wait on, and that can happen again and again."""

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def tell(self) -> None:
        if self._event:
            self._event.set()
            self._event = None

    async def wait(self) -> None:
        self._event = self._event or anyio.Event()
        await self._event.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self.wait()


class LinkStream(ByteStream):
    """Leaving `async with` by an exception resets the stream. It fails as ProtectedStream does."""

    def __init__(self, session: Session, stream: Stream, stir: Callable[[], None]) -> None:
        self.session, self.stream = session, stream
        self._stir = stir
        self._readable, self._writable, self._fate = Notifier(), Notifier(), Notifier()
        self._turn = anyio.Lock(fast_acquire=True)

    @property
    def report(self) -> Report:
        return self.stream.report

    @property
    def sent_bytes(self) -> int:
        return self.stream.outbox.written

    @property
    def resent_bytes(self) -> int:
        return self.stream.resent_bytes

    @property
    def wire_bytes(self) -> int:
        return self.stream.wire_bytes

    def wake(self) -> None:
        """The stream has changed."""
        stream = self.stream
        if self._can_read():
            self._readable.tell()
        if self._can_write():
            self._writable.tell()
        if stream.broken is not None or stream.outbox.done or not stream.outbox.written:
            self._fate.tell()

    async def receive(self, max_bytes: int = 65536) -> bytes:
        stream = self.stream
        await (checkpoint() if self._can_read() else self._readable.until(self._can_read))
        if data := stream.read(max_bytes):
            if stream.notice:
                self._stir()
            return data
        raise anyio.EndOfStream if stream.inbox.ended else self._failure()

    async def send(self, item: bytes) -> None:
        async with self._turn:
            for at in range(0, len(item), _PIECE):
                await self._writable.until(self._can_write)
                if self.stream.broken is not None:
                    raise self._failure()
                if self.stream.outbox.ended:
                    raise anyio.ClosedResourceError("the sending half has ended")
                self.stream.write(bytes(item[at : at + _PIECE]))
                self._stir()
        await checkpoint()

    async def send_eof(self) -> None:
        async with self._turn:
            if not self.stream.outbox.ended:
                if self.stream.broken is not None:
                    raise self._failure()
                self.stream.end()
                self._stir()

    async def aclose(self) -> None:
        """End the stream, and wait until the peer has it all. Unread data is dropped."""
        stream, outbox = self.stream, self.stream.outbox
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.discard)
            with suppress(HamstreamError, anyio.BrokenResourceError):
                await self.send_eof()
            await self._fate.until(lambda: outbox.done or stream.broken is not None)
            tasks.cancel_scope.cancel()
        # A peer that had all the data, and ended its own, merely left first.
        if not (outbox.done or (stream.inbox.ended and outbox.confirmed == outbox.written)):
            raise self._failure()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            await self.aclose()
        else:
            self.reset("the other side was reset")

    def reset(self, reason: str) -> None:
        self.stream.reset(reason)
        self._stir()
        self.wake()

    async def wait_known(self) -> bool:
        """Wait until the peer knows of the stream. False means that its session ended first."""
        await self._fate.until(lambda: self.stream.known or self.stream.broken is not None)
        return self.stream.known

    async def wait_confirmed(self) -> None:
        """Wait until the peer has all that was sent, or never will."""
        outbox = self.stream.outbox
        await self._writable.until(
            lambda: outbox.confirmed == outbox.written or self.stream.broken is not None
        )

    async def wait_broken(self) -> Exception:
        """Wait until nothing more can be sent, and give the reason."""
        await self._fate.until(lambda: self.stream.broken is not None)
        return self._failure()

    async def discard(self) -> None:
        """Drop all that comes, so that the peer is never left waiting for room."""
        while True:
            await self._readable.until(self._can_read)
            if not self.stream.read(_PIECE):
                return
            self._stir()

    def _can_read(self) -> bool:
        inbox = self.stream.inbox
        return inbox.arrived > inbox.taken or inbox.ended or self.stream.broken is not None

    def _can_write(self) -> bool:
        """What waits here also delays whatever is written next, so it is kept short in time.

        Once the peer's reader is what holds it up, the whole window may fill.
        """
        stream = self.stream
        backlog = max(_LEAST_BACKLOG, self.session.sender.pace.rate * _BACKLOG_TIME)
        is_short = stream.outbox.unsent < backlog or stream.outbox.written > stream.outbox.limit
        return (stream.room > 0 and is_short) or stream.broken is not None

    def _failure(self) -> Exception:
        ending, reason, ended = self.session.ending, self.stream.broken, self.stream.inbox.ended
        cause = ending.cause if ending and ending.reason == reason else None
        self.report.truncated |= not ended
        if cause is Cause.MALFORMED:
            return FormatError(reason)
        if cause is Cause.CARRIER or (ended and cause is not Cause.SILENCE):
            return anyio.BrokenResourceError(reason)
        if cause is not Cause.SILENCE:
            reason = f"the stream ended early, at byte {self.report.bytes:,}: {reason}"
        return UncorrectableError(str(reason), self.report)
