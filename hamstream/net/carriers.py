"""What moves a link's frames. A carrier that fails raises one of TRANSPORT_ERRORS."""

import errno
import math
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Protocol, cast

import anyio
from anyio.abc import ByteStream

from hamstream.link.station import Place
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import address_of, connect_udp, listen_tcp, listen_udp
from hamstream.sockets.tcp import Connection, Target
from hamstream.sockets.udp import Answerer, receive_batch, send_now
from hamstream.system.datagrams import Caller
from hamstream.system.serial_port import serial_port

TRANSPORT_ERRORS = (OSError, anyio.BrokenResourceError, anyio.ClosedResourceError)

_READ = 1 << 20
_SILENCE = 0.7  # seconds without a datagram, after which a name is looked up again
_HANG_UP = 2.0  # seconds to wait for the peer to close its half


class Carrier(Protocol):
    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        """Whatever arrives next. Raises EndOfStream if the peer has closed the carrier."""

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None: ...


@contextmanager
def listen_on(
    address: Address | Device, *, udp: bool, baud: int | None
) -> Iterator[tuple[Address | Device, socket.socket | Carrier]]:
    """Where it listens, and a carrier. For TCP that is a listener, as callers bring their own."""
    if isinstance(address, Device):
        with serial_port(address.path, baud) as fd:
            yield address, SerialCarrier(fd, address.path)
    else:
        with (listen_udp if udp else listen_tcp)(address) as listener:
            yield address_of(listener.getsockname()), UdpAnswerer(listener) if udp else listener


@contextmanager
def way_to(address: Address | Device, *, udp: bool, baud: int | None) -> Iterator[Target | Carrier]:
    """A carrier, or for TCP the target to connect to."""
    if isinstance(address, Device):
        with serial_port(address.path, baud) as fd:
            yield SerialCarrier(fd, address.path)
    elif udp:
        with closing(UdpCaller(Target(address))) as caller:
            yield caller
    else:
        yield Target(address)


def broken(error: BaseException) -> anyio.BrokenResourceError:
    cause = error.__cause__ or error
    return anyio.BrokenResourceError(
        f"the protected connection broke: {getattr(cause, 'strerror', None) or 'it is closed'}"
    )


class StreamCarrier:
    """Any byte stream, of which `opening` has been read already."""

    def __init__(self, transport: ByteStream, opening: bytes = b"") -> None:
        self._transport, self._opening = transport, opening

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        wire, self._opening = self._opening, b""
        return [(wire or await self._transport.receive(_READ), None)]

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        if len(frames) == 1 and isinstance(self._transport, Connection):  # which needs no copy
            await self._transport.send(frames[0][0])
        else:
            await self._transport.send(b"".join([frame for frame, _ in frames]))


async def hang_up(connection: Connection) -> None:
    """Close with nothing left unread, which would turn the close into a reset."""
    with suppress(OSError, anyio.EndOfStream), anyio.move_on_after(_HANG_UP):
        await connection.send_eof()
        while True:
            await connection.receive()
    await connection.aclose()


class SerialCarrier:
    """A device that `serial_port` has opened."""

    def __init__(self, fd: int, path: str) -> None:
        self._fd, self._path = fd, path

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        while True:
            await anyio.wait_readable(self._fd)
            try:
                wire = os.read(self._fd, 1 << 16)
            except BlockingIOError:
                continue
            except OSError:
                wire = b""
            if not wire:
                raise self._unplugged()
            return [(wire, None)]

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        unsent = memoryview(b"".join([frame for frame, _ in frames]))
        while unsent:
            try:
                unsent = unsent[os.write(self._fd, unsent) :]
            except BlockingIOError:
                await anyio.wait_writable(self._fd)
            except OSError:
                raise self._unplugged() from None

    def _unplugged(self) -> OSError:
        return OSError(errno.EIO, "the device has gone; was it unplugged?", self._path)


class UdpAnswerer:
    """Datagrams from anyone. One that cannot be sent is lost, as on the way."""

    def __init__(self, listener: socket.socket) -> None:
        self._answerer = Answerer(listener)

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        return await self._answerer.receive_batch(lambda error: None)

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        for frame, place in frames:
            with suppress(BlockingIOError):
                self._answerer.send_now(bytes(frame), cast(Caller, place), lambda error: None)


class UdpCaller:
    """Datagrams to and from one target. When that falls silent, its name is looked up again."""

    def __init__(self, target: Target) -> None:
        self.trouble: OSError | None = None
        """Why the latest datagram did not arrive, if the network said."""
        self._target, self._socket = target, connect_udp(target.endpoint)
        self._unanswered_since = math.inf

    def close(self) -> None:
        self._socket.close()

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        while True:
            with anyio.move_on_after(_SILENCE):
                batch = await receive_batch(self._socket, self._note)
                self.trouble, self._unanswered_since = None, math.inf
                return [(datagram, None) for datagram, _ in batch]
            if anyio.current_time() > self._unanswered_since + _SILENCE:
                await self._follow()

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        self._unanswered_since = min(self._unanswered_since, anyio.current_time())
        for frame, _ in frames:
            with suppress(BlockingIOError):
                send_now(self._socket, bytes(frame), None, self._note)

    async def _follow(self) -> None:
        """A new socket also takes a new address of our own, should that be what has changed."""
        self._unanswered_since = math.inf
        with anyio.move_on_after(_SILENCE):  # a slow name server must not make us deaf
            await self._target.look_up_again()
        with suppress(OSError):
            endpoint, peer = self._target.endpoint, self._socket.getpeername()
            # A name may give several hosts in any order, and only this one knows the session.
            kept = tuple(found for found in endpoint.candidates if found[1] == peer)
            fresh = connect_udp(replace(endpoint, candidates=kept or endpoint.candidates))
            if not kept or fresh.getsockname()[0] != self._socket.getsockname()[0]:
                fresh, self._socket = self._socket, fresh
            fresh.close()

    def _note(self, error: OSError) -> None:
        self.trouble = error
