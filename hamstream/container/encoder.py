"""Cuts a stream of bytes into frames and seals them."""

from collections.abc import Iterator
from dataclasses import replace

from hamstream.container.layout.cell import Buffer
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.options import Options
from hamstream.container.layout.scrambling import scramble
from hamstream.container.layout.seal import (
    FIRST_LINK,
    Trailer,
    hash_data,
    seal,
    stamp,
    storable_mtime,
)


class Encoder:
    """Takes data and gives sealed frames. Exhaust each iterator before the next call.

    It holds back up to two frames of data, because a short tail joins the frame before it.
    """

    def __init__(self, options: Options, mtime: int = 0) -> None:
        self.options = options
        self.sealed = 0
        """Bytes of data in the frames stamped so far."""
        self._mtime, self._stream, self._link = storable_mtime(mtime), 0, FIRST_LINK
        self._full = bytearray()  # a frame's data, waiting to learn whether it is the last
        self._next, self._filled = bytearray(), 0

    def feed(self, data: Buffer) -> Iterator[bytes]:
        capacity, rest = self.options.full.capacity, memoryview(data).cast("B")
        while rest:
            part, rest = rest[: capacity - self._filled], rest[capacity - self._filled :]
            if len(self._next) == capacity:
                memoryview(self._next)[self._filled : self._filled + len(part)] = part
            else:  # the buffers grow with the data, and are then used again
                self._next += part
            self._filled += len(part)
            if self._filled == capacity:
                if self._full:
                    yield self._seal(self._full, last=False)
                self._full, self._next, self._filled = self._next, self._full, 0

    def finish(self) -> Iterator[bytes]:
        data = bytearray().join([self._full, memoryview(self._next)[: self._filled]])
        self._full = self._next = bytearray()
        yield self._seal(data, last=True)

    def prepare(self, data: bytearray) -> bytes:
        """Put a frame's data in its stored form, in place, and return its hash."""
        if not self.options.sidecar:
            scramble(data)
        return hash_data(data)

    def stamp_next(self, length: int, data_hash: bytes, *, last: bool) -> tuple[Frame, Trailer]:
        """Enter the next frame in the stream; the caller, in any process, then seals it."""
        self.sealed += length
        shape = replace(self.options.frame(self.sealed, last=last), stream=self._stream)
        frame, trailer = stamp(shape, data_hash, self._link, self._mtime)
        self._stream, self._link = frame.stream, trailer.next_link
        return frame, trailer

    def _seal(self, data: bytearray, *, last: bool) -> bytes:
        frame, trailer = self.stamp_next(len(data), self.prepare(data), last=last)
        return seal(frame, data, trailer)
