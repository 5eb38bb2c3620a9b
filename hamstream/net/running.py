"""Running servers until they are told to stop."""

import signal
from collections.abc import Callable, Coroutine
from typing import Any

import anyio

from hamstream.signals import heeded_endings

Job = Callable[[], Coroutine[Any, Any, None]]


def serve_until_signal(*jobs: Job, ready: Callable[[], None]) -> None:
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
