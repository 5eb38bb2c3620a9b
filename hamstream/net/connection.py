"""A TCP connection that tells a reset from a clean end, in both directions."""

import errno
import os
import socket
import struct
from contextlib import suppress

import anyio
from anyio.abc import ByteStream
from anyio.lowlevel import checkpoint

from hamstream.net.sockets import Endpoint, SocketAddress, address_of, opening

CONNECT_TIMEOUT = 10.0


class Connection(ByteStream):
    """An anyio byte stream on a connected socket. A broken connection raises OSError.

    Only `aclose`, or leaving `async with` without an exception, closes it cleanly. Any other
    end, even the death of this process, reaches the peer as a reset. anyio's own SocketStream
    cannot do that: it always sends a FIN first. Close it only once no task waits on it.
    """

    def __init__(
        self, sock: socket.socket, peer: SocketAddress, broken: OSError | None = None
    ) -> None:
        self.peer = address_of(peer)
        self._socket = sock
        self._broken = broken
        sock.setblocking(False)
        with suppress(OSError):  # already reset: the first receive will say so
            self._reset_on_close(True)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        await checkpoint()
        while True:
            try:
                data = self._socket.recv(max_bytes)
            except BlockingIOError:
                await anyio.wait_readable(self._socket)
                continue
            except OSError as error:
                self._broken = error
                raise
            if not data:
                # The kernel reports a reset once, perhaps to `send`; after that it looks clean.
                raise self._broken or anyio.EndOfStream
            return data

    async def send(self, item: bytes | bytearray) -> None:
        await checkpoint()
        unsent = memoryview(item)
        while unsent:
            try:
                unsent = unsent[self._socket.send(unsent) :]
            except BlockingIOError:
                await anyio.wait_writable(self._socket)
            except OSError as error:
                if error.errno != errno.EPIPE:  # which is no news about what the peer sent
                    self._broken = error
                raise

    async def send_eof(self) -> None:
        self._socket.shutdown(socket.SHUT_WR)

    async def aclose(self) -> None:
        with suppress(OSError):
            self._reset_on_close(False)
        self._socket.close()

    def reset(self) -> None:
        """Abort the connection, discarding what is unsent. Does nothing once it is closed."""
        self._socket.close()

    @property
    def is_gone(self) -> bool:
        """Whether the peer has reset the connection, which `receive` cannot tell after its end."""
        try:
            self._socket.getpeername()
        except OSError:
            return True
        return False

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            await self.aclose()
        else:
            self.reset()

    def _reset_on_close(self, wanted: bool) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", wanted, 0))


async def connect(target: Endpoint, timeout: float = CONNECT_TIMEOUT) -> Connection:
    """Connect to the first of the target's addresses that answers within `timeout`."""
    errors = []
    for family, place in target.candidates:
        try:
            with opening(family, socket.SOCK_STREAM, f"cannot connect to {target.address}") as sock:
                early_reset = await _handshake(sock, place, timeout)
        except OSError as error:
            errors.append(error)
        else:
            return Connection(sock, place, early_reset)
    raise errors[0]


async def _handshake(sock: socket.socket, place: SocketAddress, timeout: float) -> OSError | None:
    """Connect. A reset that follows at once is returned, since data may have come before it."""
    with suppress(BlockingIOError):
        sock.connect(place)
    with anyio.move_on_after(timeout) as waiting:
        await anyio.wait_writable(sock)
    if waiting.cancelled_caught:
        raise OSError(errno.ETIMEDOUT, f"no answer in {timeout:g} s")
    code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    error = OSError(code, os.strerror(code)) if code else None
    if error and code != errno.ECONNRESET:
        raise error
    return error
