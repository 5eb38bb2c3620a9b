"""A page: one sector of the catalog that says what it is, and has a code of its own for flips."""

import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.codec import Buffer, Code, repair
from hamstream.report import FormatError, NewerFormatError
from hamstream.sets import MAGIC
from hamstream.sets.blocks import BLOCK
from hamstream.sets.shape import PAGE_PAYLOAD, SetShape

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
    for offset in islice(_magic_offsets(read), _MOST_TRIES):
        if page := read_page(read(offset, BLOCK)):
            yield page, offset


def _magic_offsets(read: ReadAt) -> Iterator[int]:
    start = 0
    while chunk := read(start, _SCAN + len(MAGIC) - 1):
        at = -1
        while (at := chunk.find(MAGIC, at + 1)) >= 0:
            yield start + at
        start += _SCAN
