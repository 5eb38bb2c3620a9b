"""TCP: a connection that tells a reset from a clean end, and how one is accepted or made."""

import errno
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio
from anyio.abc import ByteStream
from anyio.lowlevel import checkpoint

from hamstream.sockets.endpoint import Endpoint, SocketAddress, Warn, address_of, opening
from hamstream.sockets.target import Target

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


_RETRY_AFTER = 0.1


async def accept(listener: socket.socket, warn: Warn) -> Connection:
    """The next connection. While descriptors run short, say so once and let callers queue."""
    warned = False
    while True:
        await anyio.wait_readable(listener)
        try:
            return Connection(*listener.accept())
        except (BlockingIOError, ConnectionError):
            continue  # the caller gave up while it queued
        except OSError as error:
            if not warned:
                warn(f"cannot accept a connection yet: {error.strerror}")
            warned = True
        await anyio.sleep(_RETRY_AFTER)


async def serve_connections(
    listener: socket.socket, handle: Callable[[Connection], Awaitable[None]], limit: int, warn: Warn
) -> None:
    """Run `handle` on each connection, `limit` at a time, until cancelled.

    A connection over the limit is reset, and so is one that `handle` leaves open. An exception
    from `handle` stops the server, so it should catch those that concern one connection alone.
    """
    active: set[Connection] = set()

    async def serve(connection: Connection) -> None:
        try:
            await handle(connection)
        finally:
            connection.reset()
            active.remove(connection)

    async with anyio.create_task_group() as tasks:
        while True:
            connection = await accept(listener, warn)
            if len(active) < limit:
                active.add(connection)
                tasks.start_soon(serve, connection)
            else:
                warn(f"{connection.peer}: refused, at the limit of {limit} connections")
                connection.reset()


async def reach(target: Target) -> Connection:
    """As `connect`, but an address that fails is looked up again, in case the host has moved."""
    if not target.is_known:
        await target.look_up_again()
    tried = target.endpoint
    try:
        return await connect(tried)
    except OSError:
        await target.look_up_again()
        if target.endpoint == tried:
            raise
    except anyio.get_cancelled_exc_class():  # our caller's patience was shorter than ours
        target.start_looking()
        raise
    return await connect(target.endpoint)
