"""A cell: its frame's descriptor, its index, a check of those, a checksum, and the payload."""

import struct
from binascii import crc_hqx
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, count, islice, repeat
from operator import itemgetter

from bitarray import bitarray
from xxhash import xxh3_64_intdigest

from hamstream.codec import Buffer
from hamstream.container.frame import DESCRIPTOR_SIZE, Frame, read_descriptor

HEAD_SIZE = 28
# A reader puts this in place of a sector it cannot read, so that the cell counts as missing.
HOLE = b"<this sector could not be read>\n"
_CRC_START = 0xFFFF
_INDEX_BITS = 40  # the index and the check that follows it
_HEADER = struct.Struct(f">{HEAD_SIZE}sI")
_BATCH = 128
_PIECE = 256  # cells that are joined at once: few enough to stay in the cache

Cell = tuple[bytes, int, bytes]
"""Head, checksum and payload. The head is the part of a header that its place foretells."""


def read_cells(frame: Frame, stored: memoryview) -> list[Cell]:
    return list(struct.iter_unpack(f">{HEAD_SIZE}sI{frame.payload}s", stored))


def read_heads(frame: Frame, stored: memoryview) -> Iterator[bytes]:
    return map(itemgetter(0), struct.iter_unpack(f"{HEAD_SIZE}s{frame.payload + 4}x", stored))


def heads(frame: Frame, first: int = 0) -> Iterator[bytes]:
    """The heads that this frame's cells should have, from index `first` on."""
    batch, skipped = divmod(first, _BATCH)
    batches = map(_batch_of_heads, repeat(frame.descriptor), count(batch))
    return islice(chain.from_iterable(batches), skipped, skipped + frame.cells - first)


def head_of(frame: Frame, index: int) -> bytes:
    return _batch_of_heads(frame.descriptor, index // _BATCH)[index % _BATCH]


@lru_cache(maxsize=64)
def _batch_of_heads(descriptor: bytes, batch: int) -> tuple[bytes, ...]:
    """A CRC is linear, so one XOR turns copies of cell 0's head into those of many cells."""
    first = _with_check(descriptor + bytes(3), _CRC_START)
    joined = bitarray(buffer=first * _BATCH) ^ _index_patterns(batch)
    return struct.unpack(f"{HEAD_SIZE}s" * _BATCH, joined.tobytes())


@lru_cache(maxsize=64)
def _index_patterns(batch: int) -> bitarray:
    indices = range(batch * _BATCH, (batch + 1) * _BATCH)
    patterns = (_with_check(index.to_bytes(DESCRIPTOR_SIZE + 3), 0) for index in indices)
    return bitarray(buffer=b"".join(patterns))


def _with_check(fields: bytes, start: int) -> bytes:
    return fields + crc_hqx(fields, start).to_bytes(2)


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


def checksums(payloads: Iterable[Buffer], seeds: Iterable[int]) -> list[int]:
    return [digest & 0xFFFFFFFF for digest in map(xxh3_64_intdigest, payloads, seeds)]


def first_seed(frame: Frame) -> int:
    """The seed of cell 0's checksum; each later cell adds one. It ties a payload to its place."""
    return xxh3_64_intdigest(frame.descriptor) >> 1


def is_sound(frame: Frame, index: int, checksum: int, payload: Buffer) -> bool:
    """Whether this payload is right for this place."""
    return checksums([payload], [first_seed(frame) + index]) == [checksum]


def cut_payloads(frame: Frame, block: bytearray | memoryview) -> list[memoryview]:
    """The parts of an encoded block that are stored, in the order of their cells."""
    view, size = memoryview(block), frame.payload
    return [view[at : at + size] for at in frame.places()]


def write_cells(frame: Frame, block: bytearray | memoryview) -> Iterator[bytes]:
    """The cells of an encoded block, some at a time. Only the joining is left until later."""
    payloads = cut_payloads(frame, block)
    headers = map(_HEADER.pack, heads(frame), checksums(payloads, count(first_seed(frame))))
    parts: list[Buffer] = list(chain.from_iterable(zip(headers, payloads, strict=True)))
    return (b"".join(parts[at : at + 2 * _PIECE]) for at in range(0, len(parts), 2 * _PIECE))
