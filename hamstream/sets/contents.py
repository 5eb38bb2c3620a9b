"""The bytes of a set's members as well as they are known: from their files, and from repairs."""

import mmap
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import accumulate
from operator import attrgetter
from typing import Self

from bitarray import bitarray

from hamstream.codec import Buffer
from hamstream.disk.names import SCRATCH_PREFIX
from hamstream.disk.source import CHUNK
from hamstream.sets.budget import RowWindow
from hamstream.sets.format.bands import Hole, holes_of
from hamstream.sets.format.blocks import BLOCK, blocks_in, runs
from hamstream.sets.format.catalog import Catalog
from hamstream.sets.format.layout import Layout
from hamstream.sets.format.slips import Realigner, Shifted
from hamstream.system.files import read_at, room_left, write_at


class Scratch:
    """Zeros until written. In memory if it is small, or else in a file that has no name."""

    def __init__(self, size: int, most_in_memory: int, folders: Iterable[str]) -> None:
        self._size, self._memory, self._fd = size, None, -1
        if size <= most_in_memory:
            self._memory = mmap.mmap(-1, max(size, 1))
        else:
            self._fd, self._folder = _nameless_file(folders, size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._memory is None:
            os.close(self._fd)
        else:
            self._memory.close()

    def read(self, offset: int, length: int) -> bytes:
        length = max(min(length, self._size - offset), 0)
        if self._memory is None:
            return read_at(self._fd, offset, length).ljust(length, b"\0")
        return self._memory[offset : offset + length]

    def write(self, offset: int, data: Buffer) -> None:
        if self._memory is None:
            write_at(self._fd, offset, data, self._folder)
        else:
            self._memory[offset : offset + len(data)] = data


def _nameless_file(folders: Iterable[str], size: int) -> tuple[int, str]:
    """In the first of `folders` that has room, or else where temporary files go."""
    import tempfile  # slow to load, and most sets never need it

    def room(folder: str) -> int:
        return min(room_left(folder) or 0, 2 * size)

    *choices, last = sorted([*folders, tempfile.gettempdir()], key=room, reverse=True)
    for folder in choices:
        with suppress(OSError), tempfile.TemporaryFile(dir=folder, prefix=SCRATCH_PREFIX) as file:
            return os.dup(file.fileno()), folder
    with tempfile.TemporaryFile(dir=last, prefix=SCRATCH_PREFIX) as file:
        return os.dup(file.fileno()), last


_COUNTED_EVERY = 4096


class Contents(ExitStack):
    """Each block is good where it lies, `bad`, or `mended` and waiting in the scratch file."""

    def __init__(
        self, layout: Layout, places: list[str | None], read: Callable[[str, int, int], bytes]
    ) -> None:
        super().__init__()
        self.layout, self._read = layout, read
        self.places = places
        """For each member, the name by which to `read` it; None if it is nowhere to be found."""
        self.shifted: dict[int, list[Shifted]] = {}
        self.bad, self.mended = bitarray(layout.blocks), bitarray(layout.blocks)
        self.wanted: set[int] = set()
        """The members whose bad blocks are worth working out."""
        self._scratch: Scratch | None = None
        self._kept, self._kept_before = bitarray(), [0]

    def __enter__(self) -> Self:
        return self

    def realign(self, member: int, catalog: Catalog, likely: Sequence[int]) -> None:
        """Seek this member's bad blocks elsewhere in its file."""
        (first, stop), place = self.layout.block_range(member), self.places[member]
        assert place is not None
        realigner = Realigner(
            partial(self._read, place),
            self.layout.sizes[member],
            lambda block, count: catalog.checksums(first + block, count),
            lambda block: catalog.anchor(first + block),
        )
        if found := realigner.find(self.bad[first:stop], likely):
            self.shifted[member] = found
        for run in found:
            self.bad[first + run.first : first + run.stop] = 0

    def take_from(self, member: int, place: str) -> None:
        """Read this member from a file that has just what it should have."""
        self.places[member], self.bad[slice(*self.layout.block_range(member))] = place, 0
        self.shifted.pop(member, None)

    def lose(self, member: int) -> None:
        self.places[member], self.bad[slice(*self.layout.block_range(member))] = None, 1

    def share_the_best(self, twins: list[int]) -> None:
        """Read members that should all hold the same from the one that has the most of it."""
        best = min(twins, key=lambda member: self.bad.count(1, *self.layout.block_range(member)))
        for member in set(twins) - {best}:
            blocks, theirs = (slice(*self.layout.block_range(one)) for one in (member, best))
            self.places[member], self.bad[blocks] = self.places[best], self.bad[theirs]
            self.shifted[member] = self.shifted.get(best, [])

    def is_whole(self, member: int) -> bool:
        return self.bad.find(1, *self.layout.block_range(member)) < 0

    def bad_ranges(self, member: int) -> Iterator[tuple[int, int]]:
        return self._ranges(self.bad, member, 0, self.layout.sizes[member])

    def read(self, member: int, offset: int, length: int, *, blank: bool = True) -> Buffer:
        """Exactly `length` bytes. Bad blocks come as zeros, or without `blank` as they lie."""
        mended = list(self._ranges(self.mended, member, offset, length))
        bad = list(self._ranges(self.bad, member, offset, length)) if blank else []
        if not mended and not bad:
            return self._stored(member, offset, length)
        is_covered = sum(size for _, size in mended + bad) == length
        data = bytearray(length if is_covered else self._stored(member, offset, length))
        for at, size in bad:
            data[at - offset : at - offset + size] = bytes(size)
        for at, size in mended:
            data[at - offset : at - offset + size] = self.read_attempt(member, at, size)
        return data

    def chunks(self, member: int) -> Iterator[Buffer]:
        size = self.layout.sizes[member]
        return (self.read(member, at, min(CHUNK, size - at)) for at in range(0, size, CHUNK))

    def read_row(self, row: int, window: RowWindow, *, blank: bool = True) -> Buffer:
        layout, start = self.layout, row * self.layout.shape.row_bytes + window.start
        pieces = list(layout.pieces(start, start + window.width))
        if len(pieces) == 1 and pieces[0][2] == window.width:
            return self.read(*pieces[0], blank=blank)
        data = bytearray(window.width)
        for member, offset, length in pieces:
            at = layout.starts[member] + offset - start
            data[at : at + length] = self.read(member, offset, length, blank=blank)
        return data

    def holes(self, window: RowWindow) -> list[Hole]:
        width = self.layout.shape.row_bytes
        return [
            Hole(row, at, at + length)
            for row in range(self.layout.data_rows + self.layout.shape.parity_rows)
            for member, offset, length in self.bad_pieces(Hole(row, *window))
            for at in [self.layout.starts[member] + offset - row * width]
        ]

    def wanted_holes(self) -> list[Hole]:
        """Those in the data."""
        members = self.wanted - {self.layout.parity}
        return [
            hole for one in members for hole in holes_of(self.layout, one, self.bad_ranges(one))
        ]

    def bad_pieces(self, within: Hole) -> Iterator[tuple[int, int, int]]:
        """The member, offset and length of what is bad in this part of a row."""
        base = within.row * self.layout.shape.row_bytes
        for member, *piece in self.layout.pieces(base + within.start, base + within.stop):
            for offset, length in self._ranges(self.bad, member, *piece):
                yield member, offset, length

    def make_room(self, make: Callable[[int], Scratch]) -> None:
        """Prepare for attempts at the bad blocks that are wanted, before any worker starts."""
        if self._scratch:
            return
        self._kept = kept = bitarray(len(self.bad))
        for blocks in (slice(*self.layout.block_range(member)) for member in self.wanted):
            kept[blocks] = self.bad[blocks]
        starts = range(0, len(kept), _COUNTED_EVERY)
        counts = (kept.count(1, at, at + _COUNTED_EVERY) for at in starts)
        self._kept_before = list(accumulate(counts, initial=0))
        self._scratch = self.enter_context(make(self._kept_before[-1] * BLOCK))

    def attempt_row(self, within: Hole, data: memoryview) -> None:
        """Keep those parts of `data`, a guess at this part of a row, that lie in bad blocks."""
        base = within.row * self.layout.shape.row_bytes + within.start
        for member, offset, length in self.bad_pieces(within):
            at = self.layout.starts[member] + offset - base
            if member in self.wanted:
                self.attempt(member, offset, data[at : at + length])

    def attempt(self, member: int, offset: int, data: Buffer) -> None:
        assert self._scratch
        self._scratch.write(self._scratch_offset(member, offset), data)

    def read_attempt(self, member: int, offset: int, length: int) -> bytes:
        assert self._scratch
        return self._scratch.read(self._scratch_offset(member, offset), length)

    def _scratch_offset(self, member: int, offset: int) -> int:
        """The blocks that were bad lie there side by side."""
        block = self.layout.first_blocks[member] + offset // BLOCK
        counted = block // _COUNTED_EVERY
        since = self._kept.count(1, counted * _COUNTED_EVERY, block)
        return (self._kept_before[counted] + since) * BLOCK + offset % BLOCK

    def _ranges(
        self, blocks: bitarray, member: int, offset: int, length: int
    ) -> Iterator[tuple[int, int]]:
        """The offset and length of those parts of a member's range that lie in `blocks`."""
        first, end = self.layout.first_blocks[member], offset + length
        for low, high in runs(blocks, first + offset // BLOCK, first + blocks_in(end)):
            start = max((low - first) * BLOCK, offset)
            yield start, min((high - first) * BLOCK, end) - start

    def _stored(self, member: int, offset: int, length: int) -> Buffer:
        if (place := self.places[member]) is None:
            return bytes(length)
        parts = self._whereabouts(member, offset, offset + length)
        return b"".join([self._read(place, at, size).ljust(size, b"\0") for at, size in parts])

    def _whereabouts(self, member: int, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The offset in the file and the length of each part of a range, allowing for slips."""
        moved = self.shifted.get(member, [])
        for number in range(
            bisect_right(moved, start // BLOCK, key=attrgetter("stop")), len(moved)
        ):
            first, stop, shift = moved[number]
            low, high = max(first * BLOCK, start), min(stop * BLOCK, end)
            if low >= end:
                break
            if start < low:
                yield start, low - start
            yield low + shift, high - low
            start = high
        if start < end:
            yield start, end - start
