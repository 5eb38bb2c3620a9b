"""The catalog is the index and the table of checksums. It must outlive all else in a set."""

import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, islice, starmap, takewhile
from typing import NamedTuple

from bitarray import bitarray
from xxhash import xxh3_64_digest, xxh3_128

from hamstream.codec import Buffer, Code, repair
from hamstream.codec.code import split
from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled
from hamstream.report import FormatError, NewerFormatError, Report, UncorrectableError
from hamstream.sets.format import MAGIC
from hamstream.sets.format.blocks import (
    ANCHOR_EVERY,
    ANCHOR_SIZE,
    BLOCK,
    CHECKSUM_SIZE,
    DIGEST_SIZE,
)
from hamstream.sets.format.index import read_index
from hamstream.sets.format.layout import PAGE_PAYLOAD, Layout, SetShape, set_code

VERSION = 1

_HEAD = struct.Struct(">8sHHIQQQ16s")
_CHECKED = _HEAD.size + PAGE_PAYLOAD
_CHECKSUM = slice(_CHECKED, _CHECKED + 8)
_CODE, _WIDTH = Code(112, crossed=True), 32
_MAJORITY = 3
_MOST_SHIFTS = 16
_MOST_TRIES = 1000
_SCAN = 1 << 16

ReadAt = Callable[[int, int], bytes]
"""Gives a length of bytes from an offset, or fewer at the end."""


class Page(NamedTuple):
    shape: SetShape
    identity: bytes
    """A hash of the whole catalog, which tells this set's pages from any other's."""
    number: int
    payload: bytes

    def pack(self) -> bytearray:
        shape = self.shape
        sizes = shape.row_bytes, shape.index_bytes, shape.table_bytes
        head = _HEAD.pack(MAGIC, VERSION, shape.parity_rows, self.number, *sizes, self.identity)
        return seal(head + self.payload)


def seal(checked: bytes) -> bytearray:
    """A page's head and payload, followed by their checksum and parity."""
    stored = bytearray(checked + xxh3_64_digest(checked)).ljust(BLOCK, b"\0")
    _CODE.encode(stored, _WIDTH)
    return stored


def are_flawless(pages: Sequence[bytes]) -> bool:
    """Whether each is just as `seal` left it."""
    return all(
        len(page) == BLOCK and xxh3_64_digest(page[:_CHECKED]) == page[_CHECKSUM] for page in pages
    ) and _CODE.holds_for_all(pages, _WIDTH)


def read_page(stored: Buffer) -> Page | None:
    """The page in these bytes, with flips corrected, or None if it is beyond that."""
    flips = int.from_bytes(stored[: len(MAGIC)]) ^ int.from_bytes(MAGIC)
    if flips.bit_count() > 8 or len(stored) < _CHECKSUM.stop:
        return None
    page = bytearray(stored).ljust(BLOCK, b"\0")
    if not repair(_CODE, page, _WIDTH, lambda: xxh3_64_digest(page[:_CHECKED]) == page[_CHECKSUM]):
        return None
    magic, version, rows, number, *sizes, identity = _HEAD.unpack_from(page)
    if magic == MAGIC and version > VERSION:
        raise NewerFormatError(f"is a set of format {version}; this hamstream reads {VERSION}")
    shape = SetShape(rows, *sizes)
    if (magic, version) != (MAGIC, VERSION) or not shape.is_valid or number >= shape.pages:
        return None
    return Page(shape, identity, number, bytes(page[_HEAD.size : _CHECKED]))


def recognise(read: ReadAt, size: int) -> tuple[Page, list[int]]:
    """A page of the set in this file of `size` bytes, and how far pages lie from their places.

    Pages vote, since a stray sector may hold one of some other set, and so may the parity of a
    folder that has a set in it. Those that give the file its true size count first.
    """
    votes, voters = Counter[tuple[bytes, int]](), dict[tuple[bytes, int], Page]()
    for page, offset in _pages_in(read):
        choice = page.identity, offset - page.shape.page_offset(page.number)
        votes[choice] += 1
        voters[choice] = page
        if page.shape.size == size and votes[choice] == _MAJORITY:
            break
    if not votes:
        raise FormatError("is not a recovery set, or nothing is left of its index")
    best = max(votes, key=lambda choice: (voters[choice].shape.size == size, votes[choice]))
    shifts = [shift for (identity, shift), _ in votes.most_common() if identity == best[0]]
    return voters[best], shifts[:_MOST_SHIFTS]


def _pages_in(read: ReadAt) -> Iterator[tuple[Page, int]]:
    """Those that a sound start points to come first, which spares searching the parity."""
    first = read_page(read(0, BLOCK))
    likely = [first.shape.page_offset(number) for number in range(_MAJORITY)] if first else []
    others = (offset for offset in _magic_offsets(read) if offset not in likely)
    for offset in chain(likely, islice(others, _MOST_TRIES)):
        if page := read_page(read(offset, BLOCK)):
            yield page, offset


def _magic_offsets(read: ReadAt) -> Iterator[int]:
    start = 0
    while chunk := read(start, _SCAN + len(MAGIC) - 1):
        at = -1
        while (at := chunk.find(MAGIC, at + 1)) >= 0:
            yield start + at
        start += _SCAN


_CELLS = 8  # rows of the set code in one page
_CELL = PAGE_PAYLOAD // _CELLS
_HASHED_AT_ONCE = 1 << 20
_CHECKED_AT_ONCE = 256
_DIGESTS_AT_ONCE = 32


def catalog_pages(shape: SetShape, read: ReadAt) -> Iterator[Page]:
    """Every page of the catalog that `read` gives, and of its parity."""
    hasher = xxh3_128()
    for at in range(0, shape.catalog_bytes, _HASHED_AT_ONCE):
        hasher.update(read(at, _HASHED_AT_ONCE))
    identity, (code, order) = hasher.digest(), _page_code(shape)
    for lane in range(shape.depth):
        numbers = range(lane, shape.pages, shape.depth)
        payloads = [
            read(number * PAGE_PAYLOAD, PAGE_PAYLOAD).ljust(PAGE_PAYLOAD, b"\0")
            for number in numbers[: shape.data_clusters]
        ]
        checks = code.encode(split(bytearray().join(payloads), _CELL))
        for at in range(0, len(order), _CELLS):
            payloads.append(b"".join(checks[check].tobytes() for check in order[at : at + _CELLS]))
        for number, payload in zip(numbers, payloads, strict=True):
            yield Page(shape, identity, number, payload)


class Catalog:
    """Reads pages as they are needed, and rebuilds those that are lost."""

    def __init__(self, read: ReadAt, size: int) -> None:
        self._read = read
        page, shifts = recognise(read, size)
        shape = self.shape = page.shape
        self.identity = page.identity
        self.shifts = list(dict.fromkeys([*shifts, 0, size - shape.size]))
        """How far things may lie from their places, if the set file was cut or has slipped."""
        self._payload: Callable[[int], bytes | None] = lru_cache(maxsize=256)(self._find_payload)
        self._rebuilt = lru_cache(maxsize=32)(self._rebuild_lane)
        # No length is believed unless the file has room for it.
        numbers = range(-(-shape.index_bytes // PAGE_PAYLOAD))
        has_room = shape.catalog_bytes <= 8 * size
        payloads = list(takewhile(bool, map(self._payload, numbers))) if has_room else []
        if len(payloads) < len(numbers):
            raise UncorrectableError("too much of the set is lost to read its index", Report())
        self.stored_index = b"".join(filter(None, payloads))[: shape.index_bytes]
        self.index = read_index(self.stored_index)
        self.layout = Layout(self.index.entries, shape)

    def read(self, offset: int, length: int) -> bytes:
        """Pages of the table that are beyond repair read as zeros, which match no data."""
        numbers = range(offset // PAGE_PAYLOAD, -(-(offset + length) // PAGE_PAYLOAD))
        joined = b"".join([self._payload(number) or bytes(PAGE_PAYLOAD) for number in numbers])
        return joined[offset % PAGE_PAYLOAD :][:length]

    def checksums(self, first: int, count: int) -> bytes:
        return self.read(self.layout.checksum_offset(first), CHECKSUM_SIZE * count)

    def anchor(self, block: int) -> bytes:
        """The first bytes of this block, or none if they are not stored."""
        if block % ANCHOR_EVERY or block >= self.layout.first_blocks[-1]:
            return b""
        return self.read(self.layout.anchor_offset(block), ANCHOR_SIZE)

    def is_flawless(self) -> bool:
        """Whether every page is in its place, and right to the last bit."""
        for first in range(0, self.shape.pages, _CHECKED_AT_ONCE):
            numbers = range(first, self.shape.pages)[:_CHECKED_AT_ONCE]
            pages = [self._read(self.shape.page_offset(number), BLOCK) for number in numbers]
            if not (are_flawless(pages) and all(map(self._payload_of, pages, numbers))):
                return False
        return True

    def is_complete(self) -> bool:
        """Whether every page of the table can be had."""
        return all(map(self._payload, range(-(-self.shape.catalog_bytes // PAGE_PAYLOAD))))

    def _find_payload(self, number: int) -> bytes | None:
        return self._stored(number) or self._rebuilt(number % self.shape.depth).get(number)

    def _stored(self, number: int) -> bytes | None:
        for shift in self.shifts:
            offset = self.shape.page_offset(number) + shift
            if offset >= 0 and (payload := self._payload_of(self._read(offset, BLOCK), number)):
                return payload
        return None

    def _payload_of(self, stored: bytes, number: int) -> bytes | None:
        page = read_page(stored)
        return page.payload if page and page[:3] == (self.shape, self.identity, number) else None

    def _rebuild_lane(self, lane: int) -> dict[int, bytes]:
        """The lost pages of one block of the code, as far as they are determined."""
        code, order = _page_code(self.shape)
        numbers = range(lane, self.shape.pages, self.shape.depth)
        payloads = [self._stored(number) for number in numbers]
        joined = bytearray().join(payload or bytes(PAGE_PAYLOAD) for payload in payloads)
        cells, data = split(joined, _CELL), code.data_rows
        parity = [bitarray()] * len(order)
        for check, cell in zip(order, cells[data:], strict=True):
            parity[check] = cell
        lost = [cell for cell in range(len(cells)) if not payloads[cell // _CELLS]]
        lost_data = [cell for cell in lost if cell < data]
        lost_parity = [order[cell - data] for cell in lost if cell >= data]
        left = code.refill(cells[:data], parity, lost_data, lost_parity)
        whole = {cell // _CELLS for cell in lost_data} - {cell // _CELLS for cell in left}
        return {numbers[n]: bytes(joined[n * PAGE_PAYLOAD : (n + 1) * PAGE_PAYLOAD]) for n in whole}


def _page_code(shape: SetShape) -> tuple[SetCode, list[int]]:
    """The code across clusters, and which check each cell of its parity holds."""
    checks = _CELLS * (shape.clusters - shape.data_clusters)
    return set_code(_CELLS * shape.data_clusters, checks), shuffled("parity", checks)


class Digests:
    """Those of a catalog's members, read as they are needed, and then any `more`."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._count = catalog, catalog.layout.parity
        self._read = cache(self._read_some)
        self.more = [0]
        """The parity comes first here, and has none."""

    def __getitem__(self, member: int) -> int:
        if member >= self._count:
            return self.more[member - self._count]
        return self._read(member // _DIGESTS_AT_ONCE)[member % _DIGESTS_AT_ONCE]

    def _read_some(self, number: int) -> list[int]:
        offset = self._catalog.layout.digest_offset(number * _DIGESTS_AT_ONCE)
        count = min(_DIGESTS_AT_ONCE, self._count - number * _DIGESTS_AT_ONCE)
        stored = self._catalog.read(offset, DIGEST_SIZE * count)
        return list(starmap(int.from_bytes, struct.iter_unpack(f"{DIGEST_SIZE}s", stored)))
