"""Finds a file's blocks again after bytes were dropped from it or put into it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from bitarray import bitarray

from hamstream.sets.format.blocks import (
    ANCHOR_EVERY,
    BLOCK,
    find_block,
    hash_blocks,
    mismatches,
    runs,
)
from hamstream.sets.format.catalog import ReadAt

_NEAR = 2 * BLOCK
_SEARCHED_AT_ONCE = 1 << 20
_MOST_CANDIDATES = 64
_LEAST_ALLOWANCE = 8 << 20
_MOST_VAIN_SWEEPS = 32


class Shifted(NamedTuple):
    """Blocks from `first` up to `stop` lie `shift` bytes after their places."""

    first: int
    stop: int
    shift: int


class Realigner:
    """The time is linear: a search widens as the damage doubles, and vain ones soon end."""

    def __init__(
        self,
        read: ReadAt,
        size: int,
        checksums: Callable[[int, int], bytes],
        anchor: Callable[[int], bytes],
    ) -> None:
        """`size` is what the file's length should be. `anchor` is empty for most blocks."""
        self._read, self._size, self._checksums, self._anchor = read, size, checksums, anchor
        self._allowance = max(size, _LEAST_ALLOWANCE)
        """How much more may be read in searches that find nothing."""
        self._sweeps, self._may_search_all = _MOST_VAIN_SWEEPS, True

    def find(self, bad: bitarray, likely: Sequence[int]) -> list[Shifted]:
        """Where the `bad` blocks are, if elsewhere. The `likely` shifts are tried first."""
        found: list[Shifted] = []
        shift = 0
        for first, stop in runs(bad, 0, len(bad)):
            block, misses = first, 0
            while block < stop:
                anchor, since = self._anchor(block), block - first
                misses += bool(anchor)
                # Deep in damage only some blocks are tried, since a find is followed backwards too.
                is_tried = since < ANCHOR_EVERY or not since % ANCHOR_EVERY or block == stop - 1
                tried = dict.fromkeys([shift, *likely]) if is_tried else ()
                fit = next((one for one in tried if one and self._holds(block, one)), None)
                if fit is None and anchor:
                    fit = self._seek_anchor(block, anchor, shift, misses, max([0, *likely]))
                if fit is None and (shift or any(likely)) and since.bit_count() == 1:
                    fit = self._sweep(block, shift)
                if fit is None:
                    block += 1
                    continue
                shift, low, high = fit, block, self._extend(block + 1, stop, fit)
                while low > first and self._holds(low - 1, shift):
                    low -= 1
                found.append(Shifted(low, high, shift))
                self._allowance += (high - low) * BLOCK
                first, block, misses = high, high, 0
        return found

    def _seek_anchor(
        self, block: int, anchor: bytes, shift: int, misses: int, growth: int
    ) -> int | None:
        far = misses * ANCHOR_EVERY * BLOCK
        if misses.bit_count() > 1 or 2 * far > self._allowance:
            return self._search(block, anchor, shift, _NEAR)
        if (fit := self._search(block, anchor, shift, far)) is not None:
            return fit
        self._allowance -= 2 * far
        if (
            misses > 2 and growth - shift > far and self._may_search_all
        ):  # much may have been put in
            fit = self._search(block, anchor, shift, self._size + growth)
            self._may_search_all = fit is not None
        return fit

    def _sweep(self, block: int, shift: int) -> int | None:
        """Try every shift within a block's length. In data that repeats, anchors tell nothing."""
        if not self._sweeps:
            return None
        place, length = block * BLOCK, min(BLOCK, self._size - block * BLOCK)
        start = max(place + shift - BLOCK, 0)
        near = (
            self._read(start, place + shift + BLOCK + length - start) if place + shift >= 0 else b""
        )
        offset = find_block(near, length, block, self._checksums(block, 1))
        self._sweeps -= offset is None
        return None if offset is None else start + offset - place

    def _extend(self, block: int, stop: int, shift: int) -> int:
        """The first block from this one on that does not lie at `shift`."""
        step = 1
        while block < stop:
            asked = min(step, stop - block)
            block += (held := self._holding(block, asked, shift))
            if held < asked:
                break
            step = min(2 * step, _SEARCHED_AT_ONCE // BLOCK)
        return block

    def _holds(self, block: int, shift: int) -> bool:
        return self._holding(block, 1, shift) == 1

    def _holding(self, block: int, count: int, shift: int) -> int:
        """How many of these blocks in a row lie at `shift`."""
        offset, length = block * BLOCK + shift, min(count * BLOCK, self._size - block * BLOCK)
        if offset < 0 or not (hashes := hash_blocks(self._read(offset, length), block)):
            return 0
        wrong = mismatches(hashes, self._checksums(block, len(hashes))).find(1)
        return len(hashes) if wrong < 0 else wrong

    def _search(self, block: int, anchor: bytes, shift: int, reach: int) -> int | None:
        centre = max(block * BLOCK + shift, 0)
        if len(set(anchor)) == 1:  # it would be found all over a stretch of padding
            return None
        if self._read(centre, len(anchor)) == anchor:  # damaged, but most likely where it was
            reach = _NEAR
        for ahead in (True, False):
            for offset in islice(self._offsets(anchor, centre, reach, ahead), _MOST_CANDIDATES):
                if self._holds(block, offset - block * BLOCK):
                    return offset - block * BLOCK
        return None

    def _offsets(self, anchor: bytes, centre: int, reach: int, ahead: bool) -> Iterator[int]:
        """Where the anchor occurs on one side of `centre`, nearest first."""
        step = min(reach, _SEARCHED_AT_ONCE)
        for done in range(0, reach, step):
            edge = centre + done if ahead else centre - done - step
            start = max(edge, 0)
            if edge + step <= 0 or not (
                chunk := self._read(start, edge + step + len(anchor) - 1 - start)
            ):
                return
            at = chunk.find(anchor) if ahead else chunk.rfind(anchor)
            while at >= 0:
                yield start + at
                at = (
                    chunk.find(anchor, at + 1)
                    if ahead
                    else chunk.rfind(anchor, 0, at + len(anchor) - 1)
                )
