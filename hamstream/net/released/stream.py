"""A protected stream to an old peer."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

import anyio
from anyio.abc import ByteStream

from hamstream.codec import Code
from hamstream.container.live import MAX_LENGTH, LiveEncoder
from hamstream.net.released.duplex import Duplex
from hamstream.report import Report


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
