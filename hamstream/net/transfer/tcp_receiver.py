"""The receiving end of a TCP transfer."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice

import anyio
from anyio.from_thread import BlockingPortal

from hamstream.container.live import LiveEncoder, Mark, MarkKind
from hamstream.net.accepting import Warn
from hamstream.net.liveness import DEFAULT_TIMEOUT
from hamstream.net.transfer.background import background
from hamstream.net.transfer.reception import Caller, await_sender
from hamstream.net.transfer.verdict import Verdict

_CHUNK = 1 << 20
_LIFE_EVERY = 1.0
# Copies of the verdict, and seconds to wait for the sender to hang up. Most links need one copy;
# the last round outlasts a damaged run of a megabyte.
_ROUNDS = ((1, 0.25), (1, 1.0), (8, 1.0), (128, 1.0), (2048, 1.0), (16384, 1.0))
_POLL = 0.01


class TcpReceiver:
    def __init__(self, portal: BlockingPortal, caller: Caller, timeout: float) -> None:
        self.trouble: str | None = None
        """Why the input stopped, if the sender did not end it."""
        self._portal, self._caller, self._link = portal, caller, caller.link
        self._timeout = timeout
        self._life = portal.start_task_soon(self._show_life)

    def chunks(self) -> Iterator[bytes]:
        """All that arrives, less the sender's beats. It ends however the connection does."""
        beat, chunk = self._caller.beat, self._caller.opening
        while True:
            if chunk := chunk.replace(beat, b"") if beat else chunk:
                yield chunk
            if not (chunk := self._portal.call(self._receive)):
                return

    def answer(self, verdict: Verdict) -> None:
        """Repeat `verdict` until the sender hangs up, or for a few seconds."""
        self._life.cancel()
        if self.trouble is None:
            self._portal.call(self._repeat, bytes(verdict))

    async def _receive(self) -> bytes:
        try:
            with anyio.fail_after(self._timeout):
                return await self._link.receive(_CHUNK)
        except TimeoutError:
            self.trouble = f"{self._link.peer}: silent for {self._timeout:g} s"
        except OSError as error:
            self.trouble = f"{self._link.peer}: {error.strerror}"
        except anyio.EndOfStream:
            pass
        return b""

    async def _show_life(self) -> None:
        with suppress(OSError):
            while True:
                await anyio.sleep(_LIFE_EVERY)
                await self._link.send(bytes(Mark(MarkKind.HEARD, 0)))

    async def _repeat(self, verdict: bytes) -> None:
        # Each copy is a stream apart from the one before, or a reader would skip it as a repeat.
        copies = cycle([LiveEncoder(stream=stream).feed(verdict) for stream in (1, 2)])
        with suppress(OSError):
            for count, wait in _ROUNDS:
                with anyio.move_on_after(wait):
                    await self._link.send(b"".join(islice(copies, count)))
                    while not self._link.is_gone:
                        await anyio.sleep(_POLL)
                    return
        await self._link.aclose()


@contextmanager
def tcp_receiver(
    listener: socket.socket, timeout: float | None, warn: Warn
) -> Iterator[TcpReceiver]:
    """Wait for a sender, for ever if `timeout` is None, and then stop listening."""
    caller = None
    try:
        with background() as portal:
            caller = portal.call(await_sender, listener, timeout, warn)
            if caller is None:
                raise OSError(errno.ETIMEDOUT, f"no sender came in {timeout:g} s")
            listener.close()
            yield TcpReceiver(portal, caller, timeout or DEFAULT_TIMEOUT)
    finally:
        if caller:
            caller.link.reset()
