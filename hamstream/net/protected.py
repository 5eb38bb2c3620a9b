"""Makes any anyio byte stream a protected one."""

from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import Self

import anyio
from anyio.abc import ByteStream

from hamstream.container import Options
from hamstream.container.live import MAX_LENGTH, LiveEncoder
from hamstream.net.duplex import Duplex
from hamstream.net.liveness import DEFAULT_TIMEOUT, SHORTEST_TIMEOUT
from hamstream.report import Report


class ProtectedStream(ByteStream):
    """A byte stream whose data crosses `transport` in live frames. Both ends need one.

    Use it in `async with`, which runs its background tasks and closes the transport. Leaving the
    block normally ends the stream and waits until the peer has it all. Leaving by an exception
    breaks the stream, so that the peer sees no clean end.

    `receive` gives only checked data, and EndOfStream only at the peer's own end. Failures stay:
    UncorrectableError for a loss or for `timeout` seconds without a due answer, FormatError for
    a peer that speaks something else, and BrokenResourceError for a failed transport.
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
        self._transport, self._timeout = transport, timeout
        self._encoder = LiveEncoder(Options(overhead, code).row_code)
        self._duplex = Duplex(transport, self._encoder, timeout)
        self._frame, self._taken = b"", 0
        self._open = False

    @property
    def report(self) -> Report:
        """The damage met in what was received."""
        return self._duplex.inbound.decoder.report

    @property
    def sent_bytes(self) -> int:
        return self._encoder.offset

    async def __aenter__(self) -> Self:
        self._tasks = await anyio.create_task_group().__aenter__()
        self._tasks.start_soon(self._duplex.run)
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
        except BaseException as late:
            error = late
            raise
        finally:
            self._open = False
            self._duplex.data.close()
            self._tasks.cancel_scope.cancel()
            try:
                await self._tasks.__aexit__(None, None, None)
            finally:
                with anyio.move_on_after(0 if error else self._timeout, shield=True):
                    await self._transport.__aexit__(type(error) if error else None, error, trace)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        self._require_open()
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
        self._require_open()
        for at in range(0, len(item), MAX_LENGTH):
            await self._duplex.write(partial(self._data_frame, item[at : at + MAX_LENGTH]))

    async def send_eof(self) -> None:
        self._require_open()
        if not self._encoder.ended:
            await self._duplex.write(self._end_frame)

    async def aclose(self) -> None:
        """End the stream, and wait until the peer has it all. Unread data is dropped."""
        if not self._open:
            return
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
        finally:
            self._open = False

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

    def _require_open(self) -> None:
        if not self._open:
            raise anyio.ClosedResourceError("use a ProtectedStream inside `async with`")
