"""How a link is doing, in a few words."""

import time
from collections import deque
from typing import TYPE_CHECKING

from hamstream.units import format_size

if TYPE_CHECKING:
    from hamstream.codec import Code

_SPAN = 3.0


class Speed:
    """Bytes a second over the last few seconds, from a count that only grows."""

    def __init__(self) -> None:
        self._counts = deque[tuple[float, int]]()

    def describe(self, count: int) -> str:
        now = time.monotonic()
        self._counts.append((now, count))
        while self._counts[0][0] < now - _SPAN:
            self._counts.popleft()
        then, before = self._counts[0]
        return f"{format_size(round((count - before) / max(now - then, 0.1)))}/s"


def describe_link(code: "Code | None", resent: int) -> str:
    name = f"code ({code.rows},{code.data_rows})" if code else "no parity"
    return f"{name}, {format_size(resent)} resent"
