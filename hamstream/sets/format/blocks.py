"""Files are checked in blocks. One hash of each gives its checksum and its part of the digest."""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import count
from operator import ne

from bitarray import bitarray
from xxhash import xxh3_128_intdigest

from hamstream.codec import Buffer

BLOCK = 4096
CHECKSUM_SIZE = 4
DIGEST_SIZE = 16
NO_DIGEST = (1 << 8 * DIGEST_SIZE) - 1
"""Stored for a file that changed while it was read, so that no bytes can pass for it."""
# Every so many blocks, the first bytes are stored, to find the block again after a slip.
ANCHOR_EVERY = 16
ANCHOR_SIZE = 8


def blocks_in(size: int) -> int:
    return -(-size // BLOCK)


def hash_blocks(data: Buffer, first: int) -> list[int]:
    """Of `data`, which begins at block `first` of its file."""
    view = memoryview(data)
    blocks = map(view.__getitem__, _slices(blocks_in(len(view))))
    return list(map(xxh3_128_intdigest, blocks, count(first)))


@lru_cache(maxsize=8)
def _slices(blocks: int) -> list[slice]:
    return [slice(at, at + BLOCK) for at in range(0, blocks * BLOCK, BLOCK)]


def checksums_of(hashes: list[int]) -> bytes:
    return struct.pack(f">{len(hashes)}I", *[one & 0xFFFFFFFF for one in hashes])


def add_digests(*digests: int) -> int:
    """A file's digest is the sum of its blocks' hashes, so they can be read in any order."""
    return sum(digests) & (1 << 8 * DIGEST_SIZE) - 1


def digest_of(chunks: Iterable[Buffer]) -> int:
    """Of a whole file. Every chunk but the last must be a whole number of blocks."""
    digest = block = 0
    for chunk in chunks:
        digest += sum(hash_blocks(chunk, block))
        block += blocks_in(len(chunk))
    return add_digests(digest)


def anchors_in(data: Buffer, first: int) -> bytes:
    """The anchors in `data`, which begins at block `first` of the whole set."""
    starts = range(-first % ANCHOR_EVERY * BLOCK, len(data), ANCHOR_EVERY * BLOCK)
    return b"".join([bytes(data[at : at + ANCHOR_SIZE]).ljust(ANCHOR_SIZE, b"\0") for at in starts])


def mismatches(hashes: list[int], stored: bytes) -> bitarray:
    """A bit for each hash, set if the stored checksum is not its own."""
    wanted = struct.unpack(f">{len(hashes)}I", stored)
    return bitarray(list(map(ne, [one & 0xFFFFFFFF for one in hashes], wanted)))


def runs(bits: bitarray, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The first and the end of each run of ones between `start` and `stop`."""
    while start < stop and (start := bits.find(1, start, stop)) >= 0:
        end = bits.find(0, start, stop)
        end = stop if end < 0 else end
        yield start, end
        start = end


def undo_one_flip(block: Buffer, number: int, checksum: bytes) -> bytes | None:
    """The block with the one bit flipped that gives it this checksum, if there is such a bit."""
    trial, wanted = bytearray(block), int.from_bytes(checksum)
    for at, byte in enumerate(bytes(block)):
        for bit in (1, 2, 4, 8, 16, 32, 64, 128):
            trial[at] = byte ^ bit
            if xxh3_128_intdigest(trial, number) & 0xFFFFFFFF == wanted:
                return bytes(trial)
        trial[at] = byte
    return None


def find_block(data: Buffer, length: int, number: int, checksum: bytes) -> int | None:
    """The offset in `data` of a block with this checksum, nearest to the middle first."""
    view, wanted, count = memoryview(data), int.from_bytes(checksum), len(data) - length + 1
    for at in sorted(range(count), key=lambda at: abs(2 * at - count)):
        if xxh3_128_intdigest(view[at : at + length], number) & 0xFFFFFFFF == wanted:
            return at
    return None
