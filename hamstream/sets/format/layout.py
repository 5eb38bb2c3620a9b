"""Where things lie: files end to end in rows, and in the set file their parity and its catalog."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, compress, count
from math import isqrt
from operator import attrgetter

from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled
from hamstream.report import FormatError
from hamstream.sets.format.blocks import (
    ANCHOR_EVERY,
    ANCHOR_SIZE,
    BLOCK,
    CHECKSUM_SIZE,
    DIGEST_SIZE,
    blocks_in,
)
from hamstream.sets.format.index import Entry, Index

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


# Elimination wastes about three rows. With this many to spare, it fails once in thousands.
SPARE_ROWS = 16
_ALIGNED_FROM = 256 << 10
_MOST_DATA_ROWS_PER_CHECK = 128
_PARITY_ROWS = 540

set_code = lru_cache(maxsize=4)(SetCode)


class Layout:
    """One space of addresses: the files that hold data, then the parity as one more *member*.

    Members are numbered in that order, and so are their blocks, each of which has a checksum
    in the table. The parity begins on the row after the data.
    """

    def __init__(self, entries: Sequence[Entry], shape: SetShape) -> None:
        self.shape = shape
        sizes = list(map(attrgetter("size"), entries))
        self.entry_numbers = array("q", compress(count(), sizes))
        self.sizes = array("q", filter(None, sizes))
        self.parity = len(self.sizes)
        """The parity's number as a member."""
        self.data_bytes = sum(self.sizes)
        self.starts, end = array("q"), 0
        for size in self.sizes:
            self.starts.append(end := end + -end % BLOCK if size >= _ALIGNED_FROM else end)
            end += size
        self.data_end = end
        self.data_rows = -(-end // shape.row_bytes) if shape.row_bytes else 0
        self.first_blocks = array("q", accumulate(map(blocks_in, self.sizes), initial=0))
        self.blocks = self.first_blocks[-1] + blocks_in(shape.parity_bytes)
        fits = self.data_rows <= _MOST_DATA_ROWS_PER_CHECK * shape.parity_rows
        expected = _table_bytes(self.parity, self.first_blocks[-1], shape.parity_bytes)
        if not fits or bool(end) != bool(shape.parity_rows) or shape.table_bytes != expected:
            raise FormatError("its index does not fit its parity")
        self.starts.append(self.data_rows * shape.row_bytes)
        self.sizes.append(shape.parity_bytes)

    def with_more(self, sizes: Sequence[int]) -> "Layout":
        """The same, with members after the parity that lie in no row, as the journal's do."""
        more = copy(self)
        *firsts, more.blocks = accumulate(map(blocks_in, sizes), initial=self.blocks)
        more.sizes = self.sizes + array("q", sizes)
        more.first_blocks = self.first_blocks + array("q", firsts)
        return more

    @property
    def code(self) -> SetCode:
        return set_code(self.data_rows, self.shape.parity_rows)

    @cached_property
    def stored_checks(self) -> list[int]:
        """Which check each row of the parity holds. Shuffled, a hole costs every group a few."""
        return shuffled("parity", self.shape.parity_rows)

    @property
    def room(self) -> int:
        """The bytes of neighbouring data that the parity can stand in for."""
        return max(self.shape.parity_rows - SPARE_ROWS, 0) * self.shape.row_bytes

    def as_run(self, room: int) -> int:
        """The longest run that fits in this room. It spoils whole blocks at its ends."""
        return min(max(room - 2 * BLOCK, 0), self.data_bytes)

    def margin_bytes(self, margin: float) -> int:
        return self.as_run(round(margin * self.room))

    @property
    def longest_run(self) -> int:
        """Its loss is promised to be survived."""
        return self.as_run(self.room)

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """The member, the offset in it and the length of all that lies between two addresses."""
        for member in range(max(bisect_right(self.starts, start) - 1, 0), len(self.starts)):
            if (begins := self.starts[member]) >= stop:
                return
            offset = max(start - begins, 0)
            if (length := min(self.sizes[member], stop - begins) - offset) > 0:
                yield member, offset, length

    def block_range(self, member: int) -> tuple[int, int]:
        first = self.first_blocks[member]
        return first, first + blocks_in(self.sizes[member])

    # Offsets in the catalog, where the table follows the index.

    def digest_offset(self, member: int) -> int:
        return self.shape.index_bytes + DIGEST_SIZE * member

    def checksum_offset(self, block: int) -> int:
        return self.digest_offset(self.parity) + CHECKSUM_SIZE * block

    def anchor_offset(self, block: int) -> int:
        """Where the first anchor at or after this block lies."""
        return self.checksum_offset(self.blocks) + ANCHOR_SIZE * -(-block // ANCHOR_EVERY)


def choose_shape(index: Index, index_bytes: int) -> SetShape:
    """The overhead that was asked for, and more for bad luck as far as the size limit allows.

    The limit is half a point over the overhead, 200 bytes a file and 64 KiB. It leaves a small
    set a large share, which it needs: a tenth of its few sectors may well come out as a third.
    """
    sizes = [entry.size for entry in index.entries if entry.size]
    data, blocks = sum(sizes), sum(map(blocks_in, sizes))

    def shape_for(parity: int) -> SetShape:
        width = parity // _PARITY_ROWS // BLOCK * BLOCK
        width = width or 1 << max(parity // _PARITY_ROWS, NARROWEST_ROW).bit_length() - 1
        parity -= parity % max(width, BLOCK)
        table = _table_bytes(len(sizes), blocks, parity)
        return SetShape(parity // width, width if parity else 0, index_bytes, table)

    if not data:
        return shape_for(0)
    asked = data * index.overhead // 1_000_000
    files = sum(entry.is_file for entry in index.entries)
    limit = asked + data // 200 + 200 * files + (64 << 10)
    ample = shape_for(asked + asked // 100 + 6 * BLOCK + 2 * isqrt(asked * BLOCK))
    room = limit - (ample.size - ample.parity_bytes)
    return shape_for(min(ample.parity_bytes, max(room, asked + 4 * BLOCK)))


def _table_bytes(files: int, data_blocks: int, parity_bytes: int) -> int:
    checksums = CHECKSUM_SIZE * (data_blocks + parity_bytes // BLOCK)
    return DIGEST_SIZE * files + checksums + ANCHOR_SIZE * -(-data_blocks // ANCHOR_EVERY)
