"""Accepting TCP connections, up to a limit."""

import socket
from collections.abc import Awaitable, Callable

import anyio

from hamstream.net.connection import Connection

Warn = Callable[[str], None]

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
