"""Event loops that get on with signals: one for a server, and one in a thread."""

import signal
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import anyio
from anyio.from_thread import BlockingPortal, start_blocking_portal

from hamstream.system.signals import ENDINGS, heeded_endings

Service = Callable[[], Coroutine[Any, Any, None]]
_Result = TypeVar("_Result")
_TICK = 0.1


def serve_until_signal(*jobs: Service, ready: Callable[[], None]) -> None:
    """Run `jobs` until SIGINT, SIGTERM or SIGHUP, then cancel them and return.

    `ready` is called once the signals are caught. If a job fails, its exception is raised bare,
    not in a group. This is meant as a process's last act: the signals are left ignored, so that
    a second one cannot spoil a clean exit.
    """
    endings = heeded_endings()

    async def serve() -> None:
        with anyio.open_signal_receiver(*endings) as signals:
            ready()
            async with anyio.create_task_group() as tasks:
                for job in jobs:
                    tasks.start_soon(job)
                await anext(signals)
                tasks.cancel_scope.cancel()
            signal.pthread_sigmask(signal.SIG_BLOCK, endings)  # while the handlers change hands

    try:
        anyio.run(serve)
    except ExceptionGroup as group:
        raise first_error(group) from None
    for ending in endings:
        signal.signal(ending, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, endings)


def first_error(error: BaseException) -> BaseException:
    """The first exception inside any nest of groups."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def result_of(task: Future[_Result], meanwhile: Callable[[], None]) -> _Result:
    """Wait for a portal's task, and call `meanwhile` a few times a second if it takes long."""
    while not wait([task], _TICK).done:
        meanwhile()
    return task.result()


@contextmanager
def background() -> Iterator[BlockingPortal]:
    """A portal whose tasks are cancelled, not awaited, when the block is left."""
    # Interrupted while it starts or stops, a portal waits for its thread for ever. The thread also
    # inherits this mask, so that signals always wake the caller.
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, ENDINGS)
    try:
        with start_blocking_portal() as portal:
            try:
                signal.pthread_sigmask(signal.SIG_SETMASK, usual)
                yield portal
            finally:
                signal.pthread_sigmask(signal.SIG_BLOCK, ENDINGS)
            portal.call(portal.stop, True)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
