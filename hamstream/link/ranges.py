"""A set of stream offsets, kept as ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator


class Ranges:
    """
    >>> held = Ranges()
    >>> held.add(0, 3), held.add(5, 8), held.add(3, 4)
    (None, None, None)
    >>> held.reach, list(held.gaps(2, 10))
    (4, [(4, 5), (8, 10)])
    """

    def __init__(self) -> None:
        self._edges: list[int] = []  # a start, its stop, the next start and so on

    def __bool__(self) -> bool:
        return bool(self._edges)

    @property
    def first(self) -> tuple[int, int]:
        return self._edges[0], self._edges[1]

    @property
    def reach(self) -> int:
        """The lowest offset that is not in the set."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=0)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=1)

    def gaps(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The parts of this range that are not in the set."""
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start, *self._edges[low:high], stop][low % 2 :] if start < stop else []
        return zip(edges[::2], edges[1::2], strict=False)

    def _set(self, start: int, stop: int, outside: int) -> None:
        if start < stop:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            self._edges[low:high] = [start] * (low % 2 == outside) + [stop] * (high % 2 == outside)
