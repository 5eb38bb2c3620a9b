"""Both ends of a plain transfer: one stream of cells over TCP, and then a verdict."""

import errno
import socket
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from time import monotonic

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.container import FrameDecoder, FrameEncoder, Options
from hamstream.container.find.scanner import CellScanner
from hamstream.container.live import LiveDecoder, LiveEncoder, Mark, MarkKind
from hamstream.container.live.scanner import (
    BEAT_EVERY,
    BEAT_SIZE,
    new_beat,
    new_token,
    opening_beat,
    resembles_beat,
)
from hamstream.disk.delivery import Delivery
from hamstream.disk.source import Source, SteadyReading
from hamstream.job import Advance, Job
from hamstream.link import Settings
from hamstream.link.frames import LinkFrame, LinkScanner
from hamstream.link.packets import Hello, MalformedError, Role, parse
from hamstream.net.carriers import hang_up
from hamstream.net.transfer.wire import UNCONFIRMED, Verdict
from hamstream.report import FormatError, NewerFormatError, Report
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Endpoint, Warn, resolve
from hamstream.sockets.pacing import Pacer
from hamstream.sockets.tcp import Connection, accept, connect
from hamstream.system.loop import background, result_of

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
                cause = f"no answer from {peer} in {timeout:g} s; {UNCONFIRMED}"
                raise OSError(errno.ETIMEDOUT, cause) from None
            except (OSError, anyio.EndOfStream):
                if decoder.report.skipped_bytes and not known:
                    break
                raise OSError(errno.ECONNRESET, f"{peer} hung up; {UNCONFIRMED}") from None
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
def tcp_sender(
    target: Endpoint, rate: int | None, timeout: float, calling: Callable[[], None]
) -> Iterator[TcpSender]:
    link = None
    try:
        with background() as portal:
            link = result_of(portal.start_task_soon(connect, target), calling)
            sender = TcpSender(portal, link, rate, timeout)
            sender.show_life()
            yield sender
            portal.call(sender.hang_up)
    finally:
        if link:
            link.reset()


def send_over_tcp(
    source: Source,
    to: Address,
    options: Options,
    settings: Settings,
    sent: Advance,
    calling: Callable[[], None],
) -> Verdict:
    """Send `source`. Raises unless the receiver says that it has stored all of it right."""
    size: int | None
    try:
        with tcp_sender(resolve(to), settings.rate, settings.timeout, calling) as sender:
            size = _send_cells(source, FrameEncoder(options), sent, sender)
            verdict = sender.finish()
    except EarlyVerdictError as early:
        size, verdict = None, early.verdict
    verdict.require_right(size, str(to))
    return verdict


def _send_cells(source: Source, encoder: FrameEncoder, sent: Advance, sender: TcpSender) -> int:
    """Send all of `source`, showing life while it is slow, and give its length."""
    reading = SteadyReading(source)
    chunks, beat_at = reading.chunks(), monotonic() + BEAT_EVERY

    def show_life() -> None:
        nonlocal beat_at
        if monotonic() >= beat_at:
            sender.show_life()
            beat_at = monotonic() + BEAT_EVERY

    while True:
        show_life()
        if not source.speaks_within(BEAT_EVERY):
            continue
        if not (chunk := next(chunks, b"")):
            reading.confirm(show_life)
        for cells in encoder.feed(chunk) if chunk else encoder.finish():
            sender.send(cells, sent)
            beat_at = monotonic() + BEAT_EVERY
        if not chunk:
            return encoder.sealed


MAX_CALLERS = 32
_KEPT = 1 << 20  # of what came before the first cell that can be recognised


@dataclass(frozen=True)
class FoundSender:
    link: Connection
    opening: bytes
    beat: bytes | None
    two_way: bool = False


async def await_sender(
    listener: socket.socket, timeout: float | None, warn: Warn
) -> FoundSender | None:
    """The first connection to show itself a sender, or None if none does in `timeout`."""
    chosen: list[FoundSender] = []
    waiting: deque[anyio.CancelScope] = deque()

    async def vet(link: Connection, scope: anyio.CancelScope) -> None:
        caller, why = None, "it does not speak hamstream"
        try:
            with scope:
                caller = await _identify(link)
        except FormatError as error:
            why = str(error)
        finally:
            if scope in waiting:
                waiting.remove(scope)
            if caller and not chosen:
                chosen.append(caller)
                tasks.cancel_scope.cancel()
            else:
                warn(f"{link.peer}: ignored: {'another sender came first' if caller else why}")
                link.reset()

    with anyio.move_on_after(timeout):
        async with anyio.create_task_group() as tasks:
            while True:
                link = await accept(listener, warn)
                if len(waiting) == MAX_CALLERS:  # a sender speaks at once, so the oldest is none
                    waiting.popleft().cancel()
                waiting.append(anyio.CancelScope())
                tasks.start_soon(vet, link, waiting[-1])
    return chosen[0] if chosen else None


async def _identify(link: Connection) -> FoundSender | None:
    scanner, frames, opening = CellScanner(), LinkScanner(), bytearray()
    while True:
        try:
            wire = await link.receive()
        except (OSError, anyio.EndOfStream):
            return FoundSender(link, bytes(opening), None) if any(scanner.finish()) else None
        opening += wire
        if beat := opening_beat(bytes(opening[:BEAT_SIZE])):
            return FoundSender(link, bytes(opening[BEAT_SIZE:]), beat)
        if (beat := opening_beat(wire)) or resembles_beat(opening) or any(scanner.feed(wire)):
            return FoundSender(link, bytes(opening), beat)
        if any(map(_is_senders_hello, frames.feed(wire))):
            return FoundSender(link, bytes(opening), None, two_way=True)
        del opening[:-_KEPT]


def _is_senders_hello(frame: LinkFrame) -> bool:
    with suppress(MalformedError):
        chunks = parse(frame.packet)[1]
        return any(isinstance(chunk, Hello) and chunk.role == Role.SEND for chunk in chunks)
    return False


_CHUNK = 1 << 20
_LIFE_EVERY = 1.0
# Copies of the verdict, and seconds to wait for the sender to hang up. Most links need one copy;
# the last round outlasts a damaged run of a megabyte.
_ROUNDS = ((1, 0.25), (1, 1.0), (8, 1.0), (128, 1.0), (2048, 1.0), (16384, 1.0))
_POLL = 0.01


class TcpReceiver:
    """Its signs of life carry a token. A sender that says it back has ended, with no half-close."""

    def __init__(self, portal: BlockingPortal, caller: FoundSender, timeout: float) -> None:
        self.trouble: str | None = None
        """Why the input stopped, if the sender did not end it."""
        self._portal, self._caller, self._link = portal, caller, caller.link
        self._timeout = timeout
        self.wire_bytes = self.resent_bytes = 0
        self._token = new_token()
        self._half_closed = False
        self._life = portal.start_task_soon(self._show_life)

    def store(self, delivery: Delivery, job: Job) -> Report:
        decoder = FrameDecoder()
        job.begin("receiving", subject=delivery.output.name)
        for chunk in self._chunks():
            for outcome in decoder.feed(chunk):
                delivery.write(outcome)
            self.wire_bytes += len(chunk)
            job.advance(len(chunk))
        try:
            for outcome in decoder.finish():
                delivery.write(outcome)
        except FormatError as error:
            if isinstance(error, NewerFormatError):
                raise
            # Silence, or a known sender whose cells were all destroyed: nothing to salvage.
            delivery.salvage = False
            return Report(truncated=True, margin=0)
        delivery.finish(decoder.report)
        return decoder.report

    def answer(self, verdict: Verdict) -> None:
        """Repeat `verdict` until the sender has it, or for a few seconds."""
        self._life.cancel()
        if self.trouble is None:
            self._portal.call(self._repeat, bytes(verdict))

    def _chunks(self) -> Iterator[bytes]:
        """All that arrives, less the sender's marks. It ends however the connection does."""
        beat, wire, end = self._caller.beat, self._caller.opening, Mark(MarkKind.SENT, self._token)
        while True:
            wire = wire.replace(beat, b"") if beat else wire
            wire, ended = (wire[:at], True) if (at := wire.find(bytes(end))) >= 0 else (wire, False)
            while Mark.opening(wire[-BEAT_SIZE:]) == end:  # one with some bits flipped
                wire, ended = wire[:-BEAT_SIZE], True
            if not ended and len(wire) > BEAT_SIZE:  # the rest may be the start of a mark
                yield wire[:-BEAT_SIZE]
                wire = wire[-BEAT_SIZE:]
            if ended or not (more := self._portal.call(self._receive)):
                yield wire
                return
            wire += more

    async def _receive(self) -> bytes:
        try:
            with anyio.fail_after(self._timeout):
                return await self._link.receive(_CHUNK)
        except TimeoutError:
            self.trouble = f"{self._link.peer}: silent for {self._timeout:g} s"
        except OSError as error:
            self.trouble = f"{self._link.peer}: {error.strerror}"
        except anyio.EndOfStream:
            self._half_closed = True
        return b""

    async def _show_life(self) -> None:
        if not self._caller.beat:  # it may be a file poured in, whose close a reply would spoil
            await anyio.sleep(_LIFE_EVERY)
        with suppress(OSError):
            while True:
                await self._link.send(bytes(Mark(MarkKind.HEARD, self._token)))
                await anyio.sleep(_LIFE_EVERY)

    async def _repeat(self, verdict: bytes) -> None:
        # Each copy is a stream apart from the one before, or a reader would skip it as a repeat.
        copies = cycle([LiveEncoder(stream=stream).feed(verdict) for stream in (1, 2)])
        with suppress(OSError):
            for count, wait in _ROUNDS:
                with anyio.move_on_after(wait):
                    await self._link.send(b"".join(islice(copies, count)))
                    await self._wait_heard()
                    break
        await hang_up(self._link)

    async def _wait_heard(self) -> None:
        """Until the sender says so or hangs up. After a half-close, only a reset can show that."""
        while self._half_closed and not self._link.is_gone:
            await anyio.sleep(_POLL)
        tail, thanks = b"", Mark(MarkKind.HEARD, self._token)
        with suppress(anyio.EndOfStream):
            while not self._half_closed and Mark.opening(tail) != thanks:
                tail = (tail + await self._link.receive(_CHUNK))[-BEAT_SIZE:]
