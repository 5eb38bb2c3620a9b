"""Holding a sender to a number of bytes a second."""

from time import monotonic

import anyio

_CATCH_UP = 0.02  # timers fire late; up to this much lost time is made good


class Pacer:
    """A wire that carries `rate` bytes a second, or any amount at once if `rate` is None."""

    def __init__(self, rate: int | None) -> None:
        self._rate = rate
        self._free_at: float | None = None

    def reserve(self, size: int, now: float) -> float:
        """Queue `size` bytes on the wire, and return the time when the last has crossed."""
        if self._rate is None:
            return now
        start = now if self._free_at is None else max(self._free_at, now - _CATCH_UP)
        self._free_at = start + size / self._rate
        return max(self._free_at, now)

    async def pace(self, size: int) -> None:
        """Wait until `size` more bytes have crossed."""
        now = monotonic()
        if (wait := self.reserve(size, now) - now) > 0:
            await anyio.sleep(wait)

    def portion(self, most: int) -> int:
        """How many bytes to take at a time, so that they flow rather than lurch."""
        return most if self._rate is None else max(1, min(most, self._rate // 100))
