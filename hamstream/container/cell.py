"""A cell: its frame's descriptor, its index, a check of those, a checksum, and the payload."""

from binascii import crc_hqx
from collections.abc import Iterator
from struct import Struct

from xxhash import xxh3_64_intdigest

from hamstream.container.frame import DESCRIPTOR_SIZE, Frame, read_descriptor

HEAD_SIZE = 28
# A reader puts this in place of a sector it cannot read, so that the cell counts as missing.
HOLE = b"<this sector could not be read>\n"
_CRC_START = 0xFFFF
_INDEX_BITS = 40  # the index and the check that follows it

Cell = tuple[bytes, int, bytes]
"""Head, checksum and payload. The head is the part of a header that its place foretells."""


def cell_layout(frame: Frame) -> Struct:
    return Struct(f">{HEAD_SIZE}sI{frame.payload}s")


def heads(frame: Frame, first: int = 0) -> Iterator[bytes]:
    """The heads of this frame's cells, from index `first` on."""
    descriptor = frame.descriptor
    so_far = crc_hqx(descriptor, _CRC_START)
    for index in range(first, frame.cells):
        yield descriptor + (index << 16 | crc_hqx(index.to_bytes(3), so_far)).to_bytes(5)


def head_holds(head: bytes) -> bool:
    return crc_hqx(head, _CRC_START) == 0


def read_head(head: bytes) -> tuple[Frame, int]:
    """The frame and index in a head that holds. Raises ValueError if they are impossible."""
    frame = read_descriptor(head[:DESCRIPTOR_SIZE])
    index = int.from_bytes(head[DESCRIPTOR_SIZE:-2])
    if index >= frame.cells:
        raise ValueError("no such cell")
    return frame, index


def is_near(head: bytes, expected: bytes) -> bool:
    """Whether `head` is likely `expected` after some flips, and not the head of another cell."""
    flips = int.from_bytes(head) ^ int.from_bytes(expected)
    return (
        flips.bit_count() <= 16
        and (flips & (1 << _INDEX_BITS) - 1).bit_count() <= 4
        and not head_holds(head)
    )


def first_seed(frame: Frame) -> int:
    """The seed of cell 0's checksum; each later cell adds one. It ties a payload to its place."""
    return xxh3_64_intdigest(frame.descriptor) >> 1


def checksum(payload: bytes | memoryview, seed: int) -> int:
    return xxh3_64_intdigest(payload, seed) & 0xFFFFFFFF


def is_sound(frame: Frame, index: int, cell: Cell) -> bool:
    """Whether this payload is right for this place."""
    return checksum(cell[2], first_seed(frame) + index) == cell[1]


def write_cells(frame: Frame, block: bytearray) -> bytes:
    """The stored form of an encoded block."""
    view, size, parts = memoryview(block), frame.payload, list[bytes | memoryview]()
    placed = zip(heads(frame), frame.places(), strict=True)
    for seed, (head, at) in enumerate(placed, first_seed(frame)):
        payload = view[at : at + size]
        parts += head, checksum(payload, seed).to_bytes(4), payload
    return b"".join(parts)
