"""Where things lie in a set file: parity, with the catalog's pages spread evenly through it."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

from hamstream.sets.blocks import BLOCK

PAGE_PAYLOAD = 3520
FEWEST_PARITY_ROWS, MOST_PARITY_ROWS = 32, 2048
NARROWEST_ROW = 128
_MOST_DATA_CLUSTERS = 128


@dataclass(frozen=True)
class SetShape:
    """The four numbers that every page repeats.

    The catalog, which is the index and then the table, is cut into pages. They are stored in
    clusters of `depth` pages, and page n of every cluster makes one block of the set code.
    """

    parity_rows: int
    row_bytes: int
    index_bytes: int
    table_bytes: int

    @property
    def is_valid(self) -> bool:
        rows, width = self.parity_rows, self.row_bytes
        if not rows:
            return not width and self.index_bytes > 0
        in_step = width >= NARROWEST_ROW and (width % BLOCK == 0 or BLOCK % width == 0)
        in_range = FEWEST_PARITY_ROWS <= rows <= MOST_PARITY_ROWS and self.index_bytes > 0
        return in_step and in_range and self.parity_bytes % BLOCK == 0

    @property
    def parity_bytes(self) -> int:
        return self.parity_rows * self.row_bytes

    @property
    def catalog_bytes(self) -> int:
        return self.index_bytes + self.table_bytes

    @cached_property
    def depth(self) -> int:
        return -(-self.catalog_bytes // (PAGE_PAYLOAD * _MOST_DATA_CLUSTERS))

    @cached_property
    def data_clusters(self) -> int:
        return -(-self.catalog_bytes // (PAGE_PAYLOAD * self.depth))

    @cached_property
    def clusters(self) -> int:
        """Enough to lose a fifth, or a tenth at random with room for bad luck."""
        data = self.data_clusters
        return data + -(-data // 4) + isqrt(4 * data) + 3

    @property
    def pages(self) -> int:
        return self.clusters * self.depth

    @property
    def size(self) -> int:
        return self.parity_bytes + BLOCK * self.pages

    def page_offset(self, number: int) -> int:
        return self._parity_before[number // self.depth] + BLOCK * number

    def parity_extents(self, offset: int, length: int) -> Iterator[tuple[int, int]]:
        """The offset in the set file and the length of each part of this range of the parity."""
        stop = min(offset + length, self.parity_bytes)
        while offset < stop:
            cluster = bisect_right(self._parity_before, offset)
            end = min(self._parity_before[cluster], stop)
            yield offset + cluster * self.depth * BLOCK, end - offset
            offset = end

    @cached_property
    def _parity_before(self) -> list[int]:
        blocks, gaps = self.parity_bytes // BLOCK, self.clusters - 1
        return [BLOCK * (cluster * blocks // gaps) for cluster in range(self.clusters)]
