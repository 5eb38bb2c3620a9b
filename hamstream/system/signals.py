"""The signals that ask a program to end."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def heeded_endings() -> list[signal.Signals]:
    """The endings to handle. SIGHUP is not among them if it was ignored, as under nohup."""
    ignored = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [ending for ending in ENDINGS if not (ignored and ending == signal.SIGHUP)]


@contextmanager
def endings_held() -> Iterator[None]:
    """An ending waits until the block is left. A thread or process started here keeps them held."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDINGS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def unwind_on_endings() -> None:
    """Make every ending raise KeyboardInterrupt, as Ctrl-C does. This is for a program's start."""
    for ending in ENDINGS:
        if signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, signal.default_int_handler)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # with this ignored, there could be no workers


class StopRequest:
    """Is true once an ending has come, for a server that first finishes what it has."""

    _PATIENCE = 1.0  # a second ending, this long after the first, is for an output that is stuck

    def __init__(self) -> None:
        self._made_at: float | None = None

    def __call__(self) -> bool:
        return self._made_at is not None

    def catch_endings(self) -> None:
        for ending in heeded_endings():
            signal.signal(ending, self._make)

    def _make(self, *_: object) -> None:
        if self._made_at is None:
            self._made_at = time.monotonic()
        elif time.monotonic() - self._made_at > self._PATIENCE:
            raise KeyboardInterrupt
