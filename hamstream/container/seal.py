"""Turns a frame's data into its cells: checksums first, then parity over data and checksums.

Without this, the cells of a protected file within a protected archive would show through a
damaged header, and could be taken for the stream itself.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from xxhash import xxh3_128, xxh3_128_digest

from hamstream.codec import Buffer, xor_pattern
from hamstream.container.cell import checksums, write_cells
from hamstream.container.frame import TRAILER_SIZE, Frame

_PERIOD = 4093  # a prime, so that the patterns of nested streams, or of two rows, seldom cancel
STRIDE = 128 * _PERIOD
"""Data can be scrambled in pieces of this length, which also fit the processor's cache."""


def scramble(data: bytearray | memoryview, offset: int = 0) -> None:
    """XOR a frame's data, from `offset` on, with the pattern. Doing it again undoes it."""
    pattern, turn = _pattern(), offset % _PERIOD
    xor_pattern(data, pattern[turn:] + pattern[:turn] if turn else pattern)


@cache
def _pattern() -> bytes:
    return b"".join(xxh3_128_digest(bytes([number])) for number in range(256))[:_PERIOD] * 32


FIRST_LINK = bytes(8)


class Trailer(NamedTuple):
    """The end of a frame's data area, which decides whether the frame is right."""

    link: bytes
    """The previous frame's `next_link`, so that each digest covers the whole stream so far."""
    mtime: int
    """In a sidecar, the file's modification time in nanoseconds; otherwise 0."""
    digest: bytes

    @property
    def next_link(self) -> bytes:
        return self.digest[8:]


_TRAILER = struct.Struct(">8sq16s")


def storable_mtime(nanoseconds: int) -> int:
    """An mtime as a trailer holds it: a time outside 1678 to 2262 becomes the nearer end."""
    return max(-(1 << 63), min(nanoseconds, (1 << 63) - 1))


def read_trailer(ending_in_one: Buffer) -> Trailer:
    return Trailer(*_TRAILER.unpack(ending_in_one[-TRAILER_SIZE:]))


def hash_data(data: Buffer) -> bytes:
    return xxh3_128_digest(data)


def stamp(frame: Frame, data_hash: bytes, link: bytes, mtime: int) -> tuple[Frame, Trailer]:
    """Name a frame after its content. The first frame also names the stream."""
    blank = replace(frame, tag=0, stream=frame.stream if frame.number else 0)
    digest = xxh3_128_digest(blank.descriptor + data_hash + link + mtime.to_bytes(8, signed=True))
    stream = frame.stream if frame.number else int.from_bytes(digest[:4])
    named = replace(frame, stream=stream, tag=int.from_bytes(digest[4:7]))
    return named, Trailer(link, mtime, digest)


def confirms(trailer: Trailer, frame: Frame, data: Buffer) -> bool:
    return stamp(frame, hash_data(data), trailer.link, trailer.mtime) == (frame, trailer)


class Chain:
    """Stamps the frames of one stream in order, each linked to the one before."""

    def __init__(self, mtime: int = 0) -> None:
        self._mtime, self._stream, self._link = storable_mtime(mtime), 0, FIRST_LINK

    def stamp(self, shape: Frame, data_hash: bytes) -> tuple[Frame, Trailer]:
        shape = replace(shape, stream=self._stream)
        frame, trailer = stamp(shape, data_hash, self._link, self._mtime)
        self._stream, self._link = frame.stream, trailer.next_link
        return frame, trailer


def to_stored_form(frame: Frame, data: memoryview) -> memoryview:
    """Scramble a frame's data in place, unless it lies in the user's file beside a sidecar."""
    if not frame.sidecar:
        scramble(data)
    return data


def fill_block(frame: Frame, block: memoryview, read: Callable[[int, int], bytes]) -> bytes:
    """Read a frame's data into its block in stored form, and return the hash of that."""
    data, digest = block[frame.data_slice], xxh3_128()
    for at in range(0, frame.length, STRIDE):
        part = data[at : at + STRIDE]
        part[:] = read(frame.start + at, len(part))
        digest.update(to_stored_form(frame, part))
    return digest.digest()


def seal_block(frame: Frame, trailer: Trailer, block: bytearray | memoryview) -> Iterator[bytes]:
    """The cells of a stamped frame, from a block that holds its data in stored form."""
    complete_block(frame, trailer, block)
    return write_cells(frame, block)


def seal(frame: Frame, data: Buffer, trailer: Trailer) -> bytes:
    """The cells of a stamped frame, from its data in stored form."""
    return b"".join(seal_block(frame, trailer, _block_of(frame, data)))


def reseal(frame: Frame, original: Buffer, trailer: Trailer) -> Iterator[bytes]:
    """The cells that were written for a frame, from the data that a decoder gave. Uses that up."""
    block = block_around(frame, original)
    to_stored_form(frame, memoryview(block)[frame.data_slice])
    return seal_block(frame, trailer, block)


def block_around(frame: Frame, data: Buffer) -> bytearray:
    """The block of this frame that `data` is a view of, or else a new one that holds a copy."""
    whole = data.obj if isinstance(data, memoryview) else None
    if isinstance(whole, bytearray) and len(whole) == frame.block_size:
        return whole
    return _block_of(frame, data)


def _block_of(frame: Frame, data: Buffer) -> bytearray:
    block = bytearray(frame.block_size)
    memoryview(block)[frame.data_slice] = data
    return block


def complete_block(frame: Frame, trailer: Trailer, block: bytearray | memoryview) -> None:
    """Overwrite all of the block but its data: zeros, trailer, any notes, and then the parity."""
    view, data = memoryview(block), frame.data_slice
    view[: data.start] = bytes(data.start)
    ending = _TRAILER.pack(*trailer).rjust(frame.area_end - data.stop, b"\0")
    view[data.stop : frame.area_end] = ending
    if frame.sidecar:
        table = struct.pack(f">{frame.sectors}I", *sector_checks(frame, view[data]))
        before, after = note_slices(frame)
        view[after][: len(table)] = table
        view[before] = view[after]
    frame.code.encode(block, frame.width)


def sector_checks(frame: Frame, data: Buffer) -> list[int]:
    """A checksum for each cell of a file, which has no headers of its own to hold them."""
    view, size = memoryview(data), frame.payload
    sectors = [view[at : at + size] for at in range(0, len(view), size)]
    return checksums(sectors, range(frame.start, frame.end, size))


def note_slices(frame: Frame) -> tuple[slice, slice]:
    """Where the two copies of a sidecar's sector checks and trailer lie in the block."""
    size, first = frame.note_cells * frame.payload, frame.data_slice.start
    return slice(first - size, first), slice(frame.area_end - size, frame.area_end)
