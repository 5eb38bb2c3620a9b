"""The sending end of a TCP transfer."""

import errno
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.container.live import LiveDecoder, Mark, MarkKind
from hamstream.net.connection import Connection, connect
from hamstream.net.link.carriers import hang_up
from hamstream.net.pacing import Pacer
from hamstream.net.sockets import Endpoint
from hamstream.net.transfer.background import background
from hamstream.net.transfer.beats import new_beat
from hamstream.net.transfer.verdict import Verdict
from hamstream.report import FormatError

_PORTION = 1 << 20
_TOKEN_WAIT, _END_EVERY = 3.0, 0.5
_MOST_JUNK = 8 << 20  # more than a receiver ever sends


class EarlyVerdictError(Exception):
    """The receiver gave its verdict before it had all the data."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class TcpSender:
    """Every method raises OSError or FormatError once it is clear that no verdict will come."""

    def __init__(self, portal: BlockingPortal, link: Connection, rate: int | None, timeout: float):
        self._portal, self._link, self._pacer = portal, link, Pacer(rate)
        self._beat = new_beat()
        self._sending: anyio.CancelScope | None = None
        self._over = self._half_closed = False
        self._token, self._heard = 0, portal.call(anyio.Event)
        self._verdict = portal.start_task_soon(self._await_verdict, timeout)

    def send(self, cells: bytes, sent: Callable[[int], None] = lambda size: None) -> None:
        """Send a frame's cells, telling `sent` of each portion."""
        portion = self._pacer.portion(_PORTION)
        for at in range(0, len(cells), portion):
            piece = cells[at : at + portion]
            if not self._portal.call(self._unless_over, partial(self._send_paced, piece)):
                raise EarlyVerdictError(self._verdict.result())
            sent(len(piece))

    def show_life(self) -> None:
        self.send(self._beat)

    def finish(self) -> Verdict:
        self._portal.call(self._unless_over, self._end)
        return self._verdict.result()

    async def hang_up(self) -> None:
        """After a half-close, only a reset tells the receiver to stop repeating its verdict."""
        if self._token and not self._half_closed:
            with suppress(OSError), anyio.move_on_after(_TOKEN_WAIT):
                await self._link.send(bytes(Mark(MarkKind.HEARD, self._token)))
                await hang_up(self._link)

    async def _end(self) -> None:
        """Say back the receiver's token, if it has one, as a bridge may carry no half-close."""
        with anyio.move_on_after(_TOKEN_WAIT):
            await self._heard.wait()
        while self._token:
            await self._link.send(bytes(Mark(MarkKind.SENT, self._token)))
            await anyio.sleep(_END_EVERY)
        self._half_closed = True
        await self._link.send_eof()

    async def _send_paced(self, piece: bytes) -> None:
        await self._pacer.pace(len(piece))
        await self._link.send(piece)

    async def _unless_over(self, action: Callable[[], Awaitable[None]]) -> bool:
        """Whether `action` was done. If not, the return path has the better explanation."""
        with anyio.CancelScope() as self._sending, suppress(OSError):
            if not self._over:
                await action()
                return True
        return False

    async def _await_verdict(self, timeout: float) -> Verdict:
        try:
            return await self._listen(timeout)
        finally:
            self._over = True
            if self._sending:
                self._sending.cancel()

    async def _listen(self, timeout: float) -> Verdict:
        decoder, peer, known = LiveDecoder(), self._link.peer, False
        stranger = FormatError(f"{peer} is not a `hamstream receive`")
        while decoder.report.skipped_bytes < _MOST_JUNK:
            try:
                with anyio.fail_after(timeout):
                    wire = await self._link.receive()
            except TimeoutError:
                raise OSError(errno.ETIMEDOUT, f"no answer from {peer} in {timeout:g} s") from None
            except (OSError, anyio.EndOfStream):
                if decoder.report.skipped_bytes and not known:
                    break
                raise OSError(errno.ECONNRESET, f"{peer} hung up without a verdict") from None
            for event in decoder.feed(wire):
                if isinstance(event, bytes):
                    return Verdict.parse(event)
                if isinstance(event, Mark) and event.kind is not MarkKind.HEARD:
                    raise stranger
                if isinstance(event, Mark):
                    self._token = event.count
                    self._heard.set()
                known = True
        raise stranger


@contextmanager
def tcp_sender(target: Endpoint, rate: int | None, timeout: float) -> Iterator[TcpSender]:
    link = None
    try:
        with background() as portal:
            link = portal.call(connect, target)
            sender = TcpSender(portal, link, rate, timeout)
            sender.show_life()
            yield sender
            portal.call(sender.hang_up)
    finally:
        if link:
            link.reset()
