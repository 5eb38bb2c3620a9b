"""Latency for a byte stream."""

from collections import deque
from time import monotonic

import anyio

from hamstream.net.relay.link import ENTRY_BYTES, QUEUE_BYTES


class DelayLine:
    """A bounded queue from one task to another, whose chunks come out `delay` after going in.

    Each chunk's wait counts from its own arrival, so waits overlap and never pile up.
    """

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._chunks: deque[tuple[float, bytes]] = deque()
        self._size = 0
        self._changed = anyio.Event()

    async def put(self, chunk: bytes) -> None:
        while self._size >= QUEUE_BYTES:
            await self._changed.wait()
        self._chunks.append((monotonic() + self._delay, chunk))
        self._resize(len(chunk) + ENTRY_BYTES)

    async def get(self) -> bytes:
        while not self._chunks:
            await self._changed.wait()
        due, chunk = self._chunks.popleft()
        if (wait := due - monotonic()) > 0:
            await anyio.sleep(wait)
        self._resize(-len(chunk) - ENTRY_BYTES)
        return chunk

    def _resize(self, change: int) -> None:
        self._size += change
        self._changed.set()
        self._changed = anyio.Event()
