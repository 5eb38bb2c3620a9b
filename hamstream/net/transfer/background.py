"""An event loop in a thread, for callers that block."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from anyio.from_thread import BlockingPortal, start_blocking_portal

from hamstream.signals import ENDINGS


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
