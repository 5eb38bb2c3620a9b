"""The bad line that the relay imitates, and its account of each client."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

import anyio

from hamstream.noise import Channel, Noise, Tally
from hamstream.sockets.address import Address

QUEUE_BYTES = 8 << 20
"""The most that waits out `delay` and `rate` in one direction of one client."""
ENTRY_BYTES = 128
"""What a place in a queue costs beyond its data, so that tiny pieces are bounded too."""


@dataclass(frozen=True)
class BadLine:
    noise: Noise
    seed: int
    delay: float = 0.0
    rate: int | None = None


@dataclass(eq=False)
class RelayClient:
    """One TCP connection or UDP client, or a cable."""

    number: int
    client: Address | str
    to_server: Channel
    to_client: Channel
    ended: str = "stopped"
    unsent_datagrams: int = 0
    overrun_bytes: int = 0

    @property
    def tally(self) -> Tally:
        return self.to_server.tally + self.to_client.tally

    def as_dict(self) -> dict[str, int | str]:
        return {
            "connection": self.number,
            "client": str(self.client),
            "ended": self.ended,
            "seed": self.to_server.seed,
            **self.tally.as_dict(),
            "unsent_datagrams": self.unsent_datagrams,
            "overrun_bytes": self.overrun_bytes,
            "bytes_from_client": self.to_server.tally.bytes,
            "bytes_from_server": self.to_client.tally.bytes,
        }


class RelayClients:
    """Numbers the clients, seeds each from its number, and hands it to `on_end` when it is over."""

    def __init__(self, link: BadLine, on_end: Callable[[RelayClient], None]) -> None:
        self.link = link
        self.active: set[RelayClient] = set()
        self._on_end = on_end
        self._count = 0
        self._finished = Tally()

    @contextmanager
    def account(self, client: Address | str) -> Iterator[RelayClient]:
        self._count += 1
        account = RelayClient(
            self._count, client, self._channel("to server"), self._channel("to client")
        )
        self.active.add(account)
        try:
            yield account
        finally:
            self.active.remove(account)
            self._finished += account.tally
            self._on_end(account)

    def total(self) -> Tally:
        return sum((account.tally for account in self.active), self._finished)

    def _channel(self, direction: str) -> Channel:
        return Channel(self.link.noise, self.link.seed, f"{self._count} {direction}")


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
