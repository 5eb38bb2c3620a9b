"""Picks the sender out from whoever else connects."""

import socket
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import anyio

from hamstream.container.find.scanner import CellScanner
from hamstream.link.wire.frames import LinkFrame
from hamstream.link.wire.packets import Hello, MalformedError, Role, parse
from hamstream.link.wire.scanner import LinkScanner
from hamstream.net.accepting import Warn, accept
from hamstream.net.connection import Connection
from hamstream.net.transfer.beats import BEAT_SIZE, opening_beat, resembles_beat
from hamstream.report import FormatError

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
