"""Both directions of a protected stream on their transport, and the tasks that tend them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import anyio
from anyio.abc import ByteStream

from hamstream.container.live import MAX_LENGTH, LiveEncoder
from hamstream.net.link.carriers import TRANSPORT_ERRORS, broken
from hamstream.net.released.inbound import Inbound
from hamstream.net.released.liveness import TICK
from hamstream.report import HamstreamError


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
