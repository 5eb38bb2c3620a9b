"""A datagram: a header, one row of a bundle, and check bytes."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.oneway.wire.flips import CHECK_BYTES, LONGEST_BODY, corrected, with_checks

VERSION = 1
MARKER = b"\x37\xf5"  # every bit differs from the start of a cell
HEADER_SIZE = 22
WIDEST_ROW = LONGEST_BODY - HEADER_SIZE
OVERHEAD = HEADER_SIZE + CHECK_BYTES
MOST_ROWS = 1 << 14
MOST_PARITY = (1 << 11) - 1
MOST_LAYERS = 255

_FIELDS = Struct(">BIIHHB")
_CHECKED = 6  # the checksum covers the body from here on
_MOST_PLACES = 1 << 17  # rows times layers: what it costs to build a block's code
_MARKER_FLIPS = 3


class DatagramKind(IntEnum):
    DATA = 0
    LISTING = 1
    LOG = 2
    LABEL = 3
    BEAT = 4
    NEWER = -1
    """Not on the wire: sound, but of a version or kind that is not known here."""


class BundleShape(NamedTuple):
    """A bundle is `rows` rows of data, dealt to `depth` blocks that each add `parity` rows."""

    rows: int
    width: int
    parity: int
    depth: int = 1
    layers: int = 1

    @property
    def block_rows(self) -> int:
        return -(-self.rows // self.depth)

    @property
    def datagrams(self) -> int:
        return self.rows + self.depth * self.parity

    def is_possible(self) -> bool:
        return (
            self.depth <= self.rows <= MOST_ROWS
            and min(self.parity, self.layers) > 0
            and self.block_rows * self.layers <= _MOST_PLACES
            and self.datagrams <= 1 << 16
        )


class Head(NamedTuple):
    """What all the datagrams of one bundle share."""

    kind: DatagramKind
    session: int
    number: int
    shape: BundleShape


class Packet(NamedTuple):
    """A datagram whose checksum holds."""

    head: Head
    place: int
    row: bytes
    flips: int


def write_datagrams(head: Head, rows: Iterable[tuple[int, bytes]]) -> list[bytes]:
    """The datagrams for these places and rows. Hundreds at once cost little more than one."""
    count, _, parity, depth, layers = head.shape
    kind, sizes = VERSION << 4 | head.kind, depth - 1 << 11 | parity
    fields = _FIELDS.pack(kind, head.session, head.number, count, sizes, layers)
    return with_checks([with_checksum(fields + place.to_bytes(2) + row) for place, row in rows])


def with_checksum(checked: bytes) -> bytes:
    return MARKER + xxh3_64_digest(checked)[4:] + checked


def read_datagrams(datagrams: Sequence[bytes]) -> list[Packet | bytes | None]:
    """For each, a Packet; or None if it is beyond repair; or itself, if not of this wire."""
    found: list[Packet | bytes | None] = []
    damaged = []
    for datagram in datagrams:
        if not _resembles(datagram):
            found.append(datagram)
        elif _holds(body := datagram[:-CHECK_BYTES]):
            found.append(_packet(body, 0))
        else:
            damaged.append(len(found))
            found.append(None)
    mended = corrected([datagrams[at] for at in damaged])
    for at, result in zip(damaged, mended, strict=True):
        found[at] = _packet(*result) if result and _holds(result[0]) else None
    return found


def _resembles(datagram: bytes) -> bool:
    return OVERHEAD < len(datagram) <= OVERHEAD + WIDEST_ROW and (
        datagram.startswith(MARKER)
        or (int.from_bytes(datagram[:2]) ^ int.from_bytes(MARKER)).bit_count() <= _MARKER_FLIPS
    )


def _holds(body: bytes) -> bool:
    return body[:_CHECKED] == MARKER + xxh3_64_digest(body[_CHECKED:])[4:]


def _packet(body: bytes, flips: int) -> Packet | None:
    head = _read_head(body[_CHECKED : HEADER_SIZE - 2], len(body) - HEADER_SIZE)
    place = int.from_bytes(body[HEADER_SIZE - 2 : HEADER_SIZE])
    if head is None or (place >= head.shape.datagrams and head.kind is not DatagramKind.NEWER):
        return None
    return Packet(head, place, body[HEADER_SIZE:], flips)


@lru_cache(maxsize=512)
def _read_head(fields: bytes, width: int) -> Head | None:
    first, session, number, rows, sizes, layers = _FIELDS.unpack(fields)
    version, kind = divmod(first, 16)
    shape = BundleShape(rows, width, sizes & MOST_PARITY, (sizes >> 11) + 1, layers)
    if version > VERSION or (version == VERSION and kind > max(DatagramKind)):
        return Head(DatagramKind.NEWER, session, number, shape)
    if version < VERSION or not shape.is_possible():
        return None
    return Head(DatagramKind(kind), session, number, shape)
