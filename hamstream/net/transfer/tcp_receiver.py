"""The receiving end of a plain TCP transfer."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle, islice

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.container import FrameDecoder
from hamstream.container.live import LiveEncoder, Mark, MarkKind
from hamstream.files.decoding import Delivery
from hamstream.net.link.carriers import hang_up
from hamstream.net.transfer.beats import BEAT_SIZE, new_token
from hamstream.net.transfer.reception import FoundSender
from hamstream.net.transfer.verdict import Verdict
from hamstream.report import FormatError, NewerFormatError, Report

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
        self._token = new_token()
        self._half_closed = False
        self._life = portal.start_task_soon(self._show_life)

    def store(self, delivery: Delivery, advance: Callable[[int], None]) -> Report:
        decoder = FrameDecoder()
        for chunk in self._chunks():
            for outcome in decoder.feed(chunk):
                delivery.write(outcome)
            advance(len(chunk))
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
