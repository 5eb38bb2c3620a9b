"""Cuts a stream of bytes into frames and seals them."""

from collections.abc import Iterator
from functools import cached_property

from hamstream.codec import Buffer
from hamstream.container.options import Options
from hamstream.container.seal import Chain, hash_data, seal_block, to_stored_form


class FrameEncoder:
    """Takes data and gives sealed frames. Exhaust each iterator before the next call.

    It holds back up to two frames of data, because a short tail joins the frame before it.
    With `in_pieces` it gives a few hundred cells at a time, which spares a copy of each frame.
    """

    def __init__(self, options: Options, mtime: int = 0, *, in_pieces: bool = False) -> None:
        self.options, self._in_pieces = options, in_pieces
        self._chain = Chain(mtime)
        # One frame's data, room for its parity, and then the next frame's data.
        self._buffer = bytearray()
        self._held = 0
        self.sealed = 0
        """Bytes of data in the frames given so far."""

    def feed(self, data: Buffer) -> Iterator[bytes]:
        capacity, rest = self.options.full.capacity, memoryview(data).cast("B")
        while rest:
            is_next, filled = divmod(self._held, capacity)
            part, rest = rest[: capacity - filled], rest[capacity - filled :]
            self._put(filled + (self._next_at if is_next else 0), part)
            self._held += len(part)
            if self._held == 2 * capacity:
                yield from self._seal(capacity, last=False)
                self._move(self._next_at, 0, capacity)

    def finish(self) -> Iterator[bytes]:
        capacity = self.options.full.capacity
        if self._held > capacity:
            self._move(self._next_at, capacity, self._held - capacity)
        yield from self._seal(self._held, last=True)
        self._buffer = bytearray()

    @cached_property
    def _next_at(self) -> int:
        return self.options.frame(self.options.full.capacity, last=False).block_size

    def _seal(self, length: int, *, last: bool) -> Iterator[bytes]:
        self.sealed, self._held = self.sealed + length, self._held - length
        shape = self.options.frame(self.sealed, last=last)
        self._grow(shape.block_size)
        self._move(0, shape.data_slice.start, length)
        block = memoryview(self._buffer)[: shape.block_size]
        data = to_stored_form(shape, block[shape.data_slice])
        pieces = seal_block(*self._chain.stamp(shape, hash_data(data)), block)
        yield from pieces if self._in_pieces else [b"".join(pieces)]

    def _put(self, at: int, part: memoryview) -> None:
        self._grow(at + len(part))
        memoryview(self._buffer)[at : at + len(part)] = part

    def _move(self, start: int, to: int, length: int) -> None:
        if start != to:
            view = memoryview(self._buffer)
            view[to : to + length] = view[start : start + length]

    def _grow(self, size: int) -> None:
        if size > len(self._buffer):
            self._buffer += bytes(size - len(self._buffer))
