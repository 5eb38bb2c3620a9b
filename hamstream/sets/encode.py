"""Writes a set file: the parity window by window, and then the catalog."""

import os
from collections.abc import Callable

from bitarray import bitarray

from hamstream.codec import Buffer
from hamstream.disk.output import Output
from hamstream.job import Advance
from hamstream.sets.budget import Budget, RowWindow
from hamstream.sets.contents import Scratch
from hamstream.sets.format.blocks import (
    BLOCK,
    DIGEST_SIZE,
    add_digests,
    anchors_in,
    checksums_of,
    hash_blocks,
)
from hamstream.sets.format.catalog import catalog_pages
from hamstream.sets.format.layout import Layout
from hamstream.system.caches import evict
from hamstream.system.files import write_at

Read = Callable[[int, int, int], Buffer]
"""Gives exactly a length of bytes from an offset of a member."""


def write_set(
    output: Output,
    layout: Layout,
    stored_index: bytes,
    read: Read,
    budget: Budget,
    judge: Callable[[list[int]], list[int]],
) -> bytes:
    """Returns the set's identity.

    `judge` is given the digest of each file, made from the very reads that the parity was made
    from. It raises, or gives those to store.
    """
    shape, digests = layout.shape, [0] * layout.parity
    folder = os.path.dirname(output.path) or "."
    with Scratch(shape.catalog_bytes, budget.scratch_memory, [folder]) as catalog:

        def collect(parts: dict[int, int]) -> None:
            for member, part in parts.items():
                digests[member] = add_digests(digests[member], part)

        if shape.parity_rows:
            encoder, held = _ParityEncoder(output, layout, catalog, read), shape.parity_rows + 4
            budget = budget.for_long_pieces(layout, held)
            budget.sweep("protecting", layout, held, encoder.encode, collect)
        packed = b"".join([digest.to_bytes(DIGEST_SIZE) for digest in judge(digests)])
        catalog.write(0, stored_index + packed)
        for page in catalog_pages(shape, catalog.read):
            write_at(output.fd, shape.page_offset(page.number), page.pack(), output.name)
    return page.identity


class _ParityEncoder:
    def __init__(self, output: Output, layout: Layout, catalog: Scratch, read: Read) -> None:
        self._output, self._layout, self._catalog, self._read = output, layout, catalog, read
        self._code = layout.code

    def encode(self, window: RowWindow, advance: Advance) -> dict[int, int]:
        """Write this window of the parity, and return what it adds to each file's digest."""
        layout, digests = self._layout, dict[int, int]()
        sums = self._code.sums(8 * window.width)
        for row in range(layout.data_rows):
            start = row * layout.shape.row_bytes + window.start
            data: Buffer = bytearray()
            for member, offset, length in layout.pieces(start, start + window.width):
                piece, digest = self._take(member, offset, length)
                digests[member] = digests.get(member, 0) + digest
                if length == window.width:
                    data = piece
                else:
                    data = data or bytearray(window.width)
                    at = layout.starts[member] + offset - start
                    memoryview(data)[at : at + length] = piece
            if data:
                sums.add(row, bitarray(buffer=data))
            advance(window.width)
        self._write_parity(window, sums.finish())
        return digests

    def _take(self, member: int, offset: int, length: int) -> tuple[memoryview, int]:
        """A piece of a file. The blocks that begin in it are hashed, to their ends."""
        layout, skipped = self._layout, -offset % BLOCK
        if skipped >= length:
            return memoryview(self._read(member, offset, length)), 0
        whole = min(length + -(offset + length) % BLOCK, layout.sizes[member] - offset)
        data, first = memoryview(self._read(member, offset, whole)), (offset + skipped) // BLOCK
        hashes = hash_blocks(data[skipped:], first)
        block = layout.first_blocks[member] + first
        self._catalog.write(layout.checksum_offset(block), checksums_of(hashes))
        if anchors := anchors_in(data[skipped:], block):
            self._catalog.write(layout.anchor_offset(block), anchors)
        return data[:length], sum(hashes)

    def _write_parity(self, window: RowWindow, checks: list[bitarray]) -> None:
        layout, shape, output = self._layout, self._layout.shape, self._output
        rows = [memoryview(checks[check]) for check in layout.stored_checks]
        if shape.row_bytes < BLOCK:  # a block spans several rows
            rows = [memoryview(b"".join(rows))]
        for number, row in enumerate(rows):
            offset = number * shape.row_bytes + window.start
            block = layout.first_blocks[layout.parity] + offset // BLOCK
            self._catalog.write(
                layout.checksum_offset(block), checksums_of(hash_blocks(row, offset // BLOCK))
            )
            for at, length in shape.parity_extents(offset, len(row)):
                write_at(output.fd, at, row[:length], output.name)
                row = row[length:]
            if number % 64 == 63:
                evict(output.fd, 0, at)  # so that the final sync has little left
