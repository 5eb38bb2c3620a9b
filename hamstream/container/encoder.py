"""Cuts a stream of bytes into frames and seals them."""

from collections.abc import Iterator
from dataclasses import replace

from hamstream.container.frame import Frame
from hamstream.container.options import Options
from hamstream.container.seal import FIRST_LINK, Trailer, hash_data, seal, stamp


class Encoder:
    """Takes data and gives sealed frames. Exhaust each iterator before the next call.

    It holds back up to two frames of data, because a short tail joins the frame before it.
    """

    def __init__(self, options: Options, mtime: int = 0) -> None:
        self.options = options
        self.sealed = 0
        """Bytes of data in the frames stamped so far."""
        self._mtime, self._stream, self._link = mtime, 0, FIRST_LINK
        self._held = bytearray()

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[bytes]:
        capacity, rest = self.options.full.capacity, memoryview(data).cast("B")
        while rest:
            room = 2 * capacity - len(self._held)
            self._held += rest[:room]
            rest = rest[room:]
            if len(self._held) == 2 * capacity:
                yield self._seal(capacity, last=False)

    def finish(self) -> Iterator[bytes]:
        yield self._seal(len(self._held), last=True)

    def stamp_next(self, length: int, data_hash: bytes, *, last: bool) -> tuple[Frame, Trailer]:
        """Enter the next frame in the stream; the caller, in any process, then seals it."""
        self.sealed += length
        shape = replace(self.options.frame(self.sealed, last=last), stream=self._stream)
        frame, trailer = stamp(shape, data_hash, self._link, self._mtime)
        self._stream, self._link = frame.stream, trailer.next_link
        return frame, trailer

    def _seal(self, length: int, *, last: bool) -> bytes:
        with memoryview(self._held) as held, held[:length] as data:
            frame, trailer = self.stamp_next(length, hash_data(data), last=last)
            cells = seal(frame, data, trailer)
        del self._held[:length]
        return cells
