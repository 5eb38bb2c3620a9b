"""The catalog is the index and the table of checksums. It must outlive all else in a set."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from bitarray import bitarray
from xxhash import xxh3_128

from hamstream.codec.code import split
from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled
from hamstream.report import Report, UncorrectableError
from hamstream.sets.blocks import ANCHOR_EVERY, ANCHOR_SIZE, BLOCK, CHECKSUM_SIZE, DIGEST_SIZE
from hamstream.sets.index import read_index
from hamstream.sets.layout import Layout, set_code
from hamstream.sets.pages import Page, ReadAt, are_flawless, read_page, recognise
from hamstream.sets.shape import PAGE_PAYLOAD, SetShape

_CELLS = 8  # rows of the set code in one page
_CELL = PAGE_PAYLOAD // _CELLS
_HASHED_AT_ONCE = 1 << 20
_CHECKED_AT_ONCE = 256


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
        if shape.catalog_bytes > 8 * size or not all(map(self._payload, numbers)):
            raise UncorrectableError("too much of the set is lost to read its index", Report())
        self.stored_index = self.read(0, shape.index_bytes)
        self.index = read_index(self.stored_index)
        self.layout = Layout(self.index.entries, shape)

    def read(self, offset: int, length: int) -> bytes:
        """Pages of the table that are beyond repair read as zeros, which match no data."""
        numbers = range(offset // PAGE_PAYLOAD, -(-(offset + length) // PAGE_PAYLOAD))
        joined = b"".join([self._payload(number) or bytes(PAGE_PAYLOAD) for number in numbers])
        return joined[offset % PAGE_PAYLOAD :][:length]

    def digests(self) -> list[int]:
        """Of each member but the parity."""
        stored = self.read(self.layout.digest_offset(0), DIGEST_SIZE * self.layout.parity)
        starts = range(0, len(stored), DIGEST_SIZE)
        return [int.from_bytes(stored[at : at + DIGEST_SIZE]) for at in starts]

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
