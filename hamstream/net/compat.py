"""Talks to a tunnel end or a ProtectedStream of hamstream 1.0, which knows no link.

Such a peer sends live frames over a connection of its own, and any loss breaks that.
"""

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial

import anyio
from anyio.abc import ByteStream

from hamstream.codec import Code
from hamstream.container.live import (
    COUNTS,
    MARKER_SIZE,
    MAX_LENGTH,
    Cut,
    End,
    Event,
    Gap,
    LiveDecoder,
    LiveEncoder,
    Mark,
    MarkKind,
    record_near,
)
from hamstream.net.carriers import TRANSPORT_ERRORS, broken
from hamstream.report import FormatError, HamstreamError, Report, UncorrectableError

TICK = 0.5
BEAT = 4.0
"""Seconds between signs of life."""

_PAUSE_TICKS, _BEAT_TICKS = 2, round(BEAT / TICK)


class Liveness:
    """Decides when a protected stream sends marks, and when its peer's silence means a loss.

    A side that pauses with data unconfirmed says how much it has sent, until the peer says that it
    has heard it all. A side that is taking data in, or that its own reader holds up, shows that it
    is alive. So a slow or blocked link is never silent for long, and a settled one sends nothing.
    Time is counted in ticks, so that a process that was suspended does not blame its peer.
    """

    def __init__(self, encoder: LiveEncoder, decoder: LiveDecoder) -> None:
        self._encoder, self._decoder = encoder, decoder
        self._confirmed = 0
        self._ask_in = 0
        self._answer_in: int | None = None
        self._silent_ticks = 0

    @property
    def confirmed(self) -> bool:
        """Whether the peer has all that was sent."""
        return self._confirmed == self._encoder.count

    @property
    def data_confirmed(self) -> bool:
        """Whether the peer has all that was sent, but perhaps for the end frame."""
        return self.confirmed or self._confirmed == self._encoder.offset % COUNTS

    @property
    def silence(self) -> float:
        """For how long the peer has owed something and sent nothing."""
        return self._silent_ticks * BEAT / _BEAT_TICKS

    @property
    def marks_due(self) -> bool:
        return self._answer_in == 0 or (self._ask_in == 0 and not self.confirmed)

    def sent(self) -> None:
        self._ask_in = _PAUSE_TICKS

    def progressed(self) -> None:
        """Some of a frame has arrived, or is waiting for the reader."""
        self._silent_ticks = 0
        if self._answer_in is None:
            self._answer_in = _BEAT_TICKS

    def asked(self) -> None:
        self._silent_ticks = self._answer_in = 0

    def answered(self, count: int) -> None:
        self._silent_ticks, self._confirmed = 0, count

    def tick(self, listening: bool) -> None:
        self._ask_in = max(self._ask_in - 1, 0)
        if self._answer_in:
            self._answer_in -= 1
        if not listening:
            self.progressed()
        elif self._decoder.in_frame or not self.confirmed:
            self._silent_ticks += 1

    def take_marks(self) -> bytes:
        """The marks that are due. They must be the next bytes sent."""
        marks = b""
        if self._answer_in == 0:
            marks += bytes(Mark(MarkKind.HEARD, self._decoder.count))
            self._answer_in = None
        if self._ask_in == 0 and not self.confirmed:
            marks += bytes(Mark(MarkKind.SENT, self._encoder.count))
            self._ask_in = _BEAT_TICKS
        return marks

    def farewell(self) -> bytes:
        """A last answer, twice, as the peer will not be able to ask again."""
        return 2 * bytes(Mark(MarkKind.HEARD, self._decoder.count))


class Inbound:
    """Turns what arrives into data, and keeps `liveness` informed. It does no I/O."""

    def __init__(self, encoder: LiveEncoder) -> None:
        self.decoder = LiveDecoder()
        self.liveness = Liveness(encoder, self.decoder)
        self._own_stream = encoder.stream
        self._opening = b""
        self._ended = False

    def feed(self, wire: bytes) -> Iterator[bytes]:
        """The data in `wire`, and b"" for the end. Raises at the first loss."""
        if len(self._opening) < MARKER_SIZE:
            self._opening += wire[: MARKER_SIZE - len(self._opening)]
            if len(self._opening) == MARKER_SIZE and not record_near(self._opening):
                raise FormatError("the peer does not speak live hamstream, or its start is lost")
        yield from self._accept(self.decoder.feed(wire))
        if self.decoder.in_frame:
            self.liveness.progressed()

    def finish(self) -> Iterator[bytes]:
        return self._accept(self.decoder.finish())

    def loss(self, what: str) -> UncorrectableError:
        self.decoder.report.truncated = True
        return UncorrectableError(what, self.decoder.report)

    def _accept(self, events: Iterator[Event]) -> Iterator[bytes]:
        decoder = self.decoder
        for event in events:
            if decoder.stream == self._own_stream:
                raise FormatError("the peer does not speak live hamstream: it only echoes")
            if self._ended and not isinstance(event, Mark):
                raise FormatError("the peer began a second stream on one connection")
            match event:
                case bytes():
                    self.liveness.progressed()
                    yield event
                case End():
                    self._ended = True
                    self.liveness.asked()
                    yield b""
                case Gap(offset):
                    raise self.loss(f"a frame is beyond repair at byte {offset:,}")
                case Cut(offset):
                    raise self.loss(f"the stream ended early, at byte {offset:,}")
                case _ if event.kind is MarkKind.HEARD:
                    self.liveness.answered(event.count)
                case _ if event.kind is MarkKind.WAITING:
                    raise FormatError("the peer is `hamstream send`, which needs `receive`")
                case _ if event.count == decoder.count:
                    self.liveness.asked()
                case _:
                    raise self.loss(f"a frame was lost at byte {decoder.report.bytes:,}")


class Duplex:
    """Its tasks raise nothing: the first failure is kept in `error`, and wakes all who wait."""

    def __init__(self, transport: ByteStream, encoder: LiveEncoder, timeout: float) -> None:
        self.inbound = Inbound(encoder)
        self.liveness = self.inbound.liveness
        self.error: Exception | None = None
        self.wire_bytes = 0
        self._deliver, self.data = anyio.create_memory_object_stream[bytes](1)
        self._transport, self._timeout = transport, timeout
        self._turn = anyio.Lock(fast_acquire=True)
        self._news, self._marks_due, self._drained = anyio.Event(), anyio.Event(), anyio.Event()
        self._waits: set[anyio.CancelScope] = set()
        self._listening = True

    async def run(self, opening: bytes) -> None:
        with self._deliver:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._watch, tasks.cancel_scope)
                tasks.start_soon(self._send_marks)
                await self._read(opening)
                tasks.cancel_scope.cancel()
        self._drained.set()

    async def write(self, make: Callable[[], bytes]) -> None:
        """Send what `make` gives once it is this task's turn, so that counts match the wire."""
        with self._unless_broken():
            async with self._turn:
                wire = make()
                self.wire_bytes += len(wire)
                try:
                    await self._transport.send(wire)
                except TRANSPORT_ERRORS as error:
                    raise self._fail(broken(error)) from None
                except anyio.get_cancelled_exc_class():
                    self._fail(anyio.BrokenResourceError("a send was cancelled in mid-frame"))
                    raise

    async def wait_for(self, condition: Callable[[], bool]) -> None:
        """Return once arrivals make `condition` hold, or raise the stream's failure."""
        while not condition():
            with self._unless_broken():
                await self._news.wait()
            self._news = anyio.Event()

    async def wait_broken(self) -> None:
        with suppress(Exception), self._unless_broken():
            await anyio.sleep_forever()

    async def wait_drained(self) -> None:
        """After a failed send, wait for whatever the peer said before it left."""
        with anyio.move_on_after(self._timeout):
            await self._drained.wait()

    async def _read(self, opening: bytes) -> None:
        try:
            await self._pass_on(self.inbound.feed(opening))
            while True:
                wire = await self._transport.receive(MAX_LENGTH)
                self.wire_bytes += len(wire)
                await self._pass_on(self.inbound.feed(wire))
                del wire  # or an idle connection would keep it
        except anyio.EndOfStream:
            try:
                await self._pass_on(self.inbound.finish())
            except HamstreamError as error:
                self._fail(error)
            self._fail(anyio.BrokenResourceError("the peer has closed the connection"))
        except HamstreamError as error:
            self._fail(error)
        except TRANSPORT_ERRORS as error:
            self._fail(broken(error))
        self.inbound.decoder.report.truncated |= not self.inbound.decoder.ended

    async def _pass_on(self, pieces: Iterator[bytes]) -> None:
        self._listening = False
        for piece in pieces:
            if not piece:
                self._deliver.close()
                continue
            with suppress(anyio.BrokenResourceError):  # the reader wants no more
                try:
                    self._deliver.send_nowait(piece)
                except anyio.WouldBlock:
                    await self._deliver.send(piece)
        self._listening = True
        self._news.set()
        if self.liveness.marks_due:
            self._marks_due.set()

    async def _watch(self, everything: anyio.CancelScope) -> None:
        while self.liveness.silence < self._timeout:
            await anyio.sleep(TICK)
            self.liveness.tick(self._listening)
            if self.liveness.marks_due:
                self._marks_due.set()
        self._fail(self.inbound.loss(f"no answer from the peer in {self._timeout:g} s"))
        everything.cancel()

    async def _send_marks(self) -> None:
        """A task of its own, because a full link must hold up neither reading nor the clock."""
        with suppress(HamstreamError, anyio.BrokenResourceError):
            while True:
                await self._marks_due.wait()
                self._marks_due = anyio.Event()
                await self.write(self.liveness.take_marks)

    @contextmanager
    def _unless_broken(self) -> Iterator[None]:
        """Run a block that gives way to the stream's failure."""
        if self.error is None:
            with anyio.CancelScope() as scope:
                self._waits.add(scope)
                try:
                    yield
                finally:
                    self._waits.remove(scope)
            if not scope.cancelled_caught:
                return
        assert self.error is not None
        raise self.error

    def _fail(self, error: Exception) -> Exception:
        self.error = self.error or error
        for scope in self._waits:
            scope.cancel()
        return self.error


class ReleasedStream(ByteStream):
    """Data crosses `transport` in live frames. It behaves as ProtectedStream does, while `running`.

    `opening` is what has been read of the transport already.
    """

    resent_bytes = 0

    def __init__(
        self, transport: ByteStream, opening: bytes, code: Code | None, timeout: float
    ) -> None:
        self._opening, self._timeout = opening, timeout
        self._encoder = LiveEncoder(code) if code else LiveEncoder()
        self._duplex = Duplex(transport, self._encoder, timeout)
        self._frame, self._taken = b"", 0
        self._left, self._closed = anyio.Event(), False

    @property
    def report(self) -> Report:
        """The damage met in what was received."""
        return self._duplex.inbound.decoder.report

    @property
    def sent_bytes(self) -> int:
        return self._encoder.offset

    @property
    def wire_bytes(self) -> int:
        return self._duplex.wire_bytes

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = await anyio.create_task_group().__aenter__()
        tasks.start_soon(self._duplex.run, self._opening)
        try:
            yield
        finally:  # the block's own exception stays bare, and out of any group
            self._duplex.data.close()
            tasks.cancel_scope.cancel()
            await tasks.__aexit__(None, None, None)

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None:
                await self.aclose()
        finally:
            self._left.set()

    async def wait_left(self) -> bool:
        """Wait until its user leaves `async with`, and say whether it was closed cleanly."""
        await self._left.wait()
        return self._closed

    async def receive(self, max_bytes: int = 65536) -> bytes:
        if self._taken >= len(self._frame):
            try:
                self._frame, self._taken = await self._duplex.data.receive(), 0
            except anyio.EndOfStream:
                if self._duplex.error and self.report.status == "uncorrectable":
                    raise self._duplex.error from None
                raise
        data = self._frame[self._taken : self._taken + max_bytes]
        self._taken += len(data)
        if self._taken == len(self._frame):
            self._frame = b""
        return data

    async def send(self, item: bytes) -> None:
        for at in range(0, len(item), MAX_LENGTH):
            await self._duplex.write(partial(self._data_frame, item[at : at + MAX_LENGTH]))

    async def send_eof(self) -> None:
        if not self._encoder.ended:
            await self._duplex.write(self._end_frame)

    async def aclose(self) -> None:
        """End the stream, and wait until the peer has it all. Unread data is dropped."""
        duplex, liveness = self._duplex, self._duplex.liveness
        duplex.data.close()
        try:
            await self.send_eof()
            await duplex.wait_for(lambda: liveness.confirmed)
            with suppress(anyio.BrokenResourceError), anyio.move_on_after(self._timeout):
                await duplex.write(liveness.farewell)
        except anyio.BrokenResourceError:
            await duplex.wait_drained()
            if not (duplex.inbound.decoder.ended and liveness.data_confirmed):
                raise  # otherwise the peer had all the data, and merely left first
        self._closed = True

    async def wait_broken(self) -> Exception:
        """Wait until nothing more can be sent, and give the reason."""
        await self._duplex.wait_broken()
        assert self._duplex.error is not None
        return self._duplex.error

    def _data_frame(self, data: bytes) -> bytes:
        if self._encoder.ended:
            raise anyio.ClosedResourceError("the sending half has ended")
        self._duplex.liveness.sent()
        return self._encoder.feed(data)

    def _end_frame(self) -> bytes:
        self._duplex.liveness.sent()
        return self._encoder.finish()
