"""What moves a link's frames. A carrier that fails raises one of TRANSPORT_ERRORS."""

import errno
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Protocol, cast

import anyio
from anyio.abc import ByteStream

from hamstream.link.station import Place
from hamstream.result import refusal
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import Endpoint, Warn, address_of, listen_tcp, listen_udp, resolve
from hamstream.sockets.target import Target
from hamstream.sockets.tcp import Connection
from hamstream.sockets.udp import Answerer, Dialler
from hamstream.system.datagrams import Caller
from hamstream.system.serial_port import serial_port

TRANSPORT_ERRORS = (OSError, anyio.BrokenResourceError, anyio.ClosedResourceError)

_READ = 1 << 20
_HANG_UP = 2.0  # seconds to wait for the peer to close its half


class Carrier(Protocol):
    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        """Whatever arrives next. Raises EndOfStream if the peer has closed the carrier."""

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None: ...


@contextmanager
def listen_on(
    address: Address | Device, *, udp: bool, baud: int | None, warn: Warn | None = None
) -> Iterator[tuple[Address | Device, socket.socket | Carrier]]:
    """Where it listens, and a carrier. For TCP that is a listener, as callers bring their own.

    A service gives `warn`, here and to `way_to`. A network that is not up yet then does not end it.
    """
    if isinstance(address, Device):
        with serial_port(address.path, baud) as fd:
            yield address, SerialCarrier(fd, address.path)
    else:
        _refuse_group(resolve(address))
        with (listen_udp if udp else listen_tcp)(address, warn) as listener:
            yield address_of(listener.getsockname()), UdpAnswerer(listener) if udp else listener


@contextmanager
def way_to(
    address: Address | Device, *, udp: bool, baud: int | None, warn: Warn | None = None
) -> Iterator[Target | Carrier]:
    """A carrier, or for TCP the target to connect to."""
    if isinstance(address, Device):
        with serial_port(address.path, baud) as fd:
            yield SerialCarrier(fd, address.path)
        return
    target = Target(address, warn)
    if target.is_known:
        _refuse_group(target.endpoint)
    if not udp:
        yield target
        return
    with closing(Dialler(target)) as dialler:
        try:
            if target.is_known:
                dialler.connect()
        except OSError as error:
            if not warn:
                raise
            warn(f"{error.strerror}; it is tried again for each connection")
        yield UdpCaller(dialler)


def _refuse_group(endpoint: Endpoint) -> None:
    if endpoint.is_group:
        raise refusal("group", f"{endpoint.address} is a multicast group, which cannot answer")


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
    """Datagrams to and from one target. One that cannot be sent is lost, as on the way."""

    def __init__(self, dialler: Dialler) -> None:
        self.trouble: OSError | None = None
        """Why the latest datagram did not arrive, if the network said."""
        self._dialler = dialler

    async def receive(self) -> Sequence[tuple[bytes, Place]]:
        batch = await self._dialler.receive_batch(self._note)
        self.trouble = None
        return [(datagram, None) for datagram in batch]

    async def send(self, frames: Sequence[tuple[bytearray, Place]]) -> None:
        for frame, _ in frames:
            with suppress(BlockingIOError):
                self._dialler.send_now(bytes(frame), self._note)

    def _note(self, error: OSError) -> None:
        self.trouble = error
