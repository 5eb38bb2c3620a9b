"""Turns data into live frames."""

import errno
import os

from hamstream.codec import CROSSED_CODES, Code
from hamstream.container.live.body import Body
from hamstream.container.live.header import HEADER, MAX_LENGTH, MAX_OFFSET, LiveHeader, LiveKind
from hamstream.container.live.marks import COUNTS

DEFAULT_CODE = CROSSED_CODES[128]

# Narrow rows make a crossed code weak, so a frame shorter than this has at most that many rows.
_LADDER = tuple(
    (length, CROSSED_CODES[rows])
    for length, rows in ((128, 16), (4 << 10, 32), (64 << 10, 64), (256 << 10, 128))
)


class LiveEncoder:
    """Holds nothing back: each call to `feed` gives whole frames, as long as the data allows.

    A crossed `code` is the weakest to use, and short frames get stronger ones. A plain code is
    used for every frame. `stream` tells this writer from the one before it, and is random unless
    given.

    >>> len(LiveEncoder().feed(b"k"))
    86
    """

    def __init__(self, code: Code = DEFAULT_CODE, stream: int | None = None) -> None:
        self.stream = int.from_bytes(os.urandom(4)) if stream is None else stream
        self.offset = 0
        self.ended = False
        self._code = code

    @property
    def count(self) -> int:
        """What has been sent, as marks count it."""
        return (self.offset + self.ended) % COUNTS

    def feed(self, data: bytes | bytearray | memoryview) -> bytes:
        view, parts = memoryview(data).cast("B"), list[bytes | bytearray]()
        for at in range(0, len(view), MAX_LENGTH):
            parts += self._frame(LiveKind.DATA, view[at : at + MAX_LENGTH])
        return b"".join(parts)

    def finish(self) -> bytes:
        """The end frame, without which a reader takes the stream to be cut short."""
        frame = b"".join(self._frame(LiveKind.END, b""))
        self.ended = True
        return frame

    def _frame(self, kind: LiveKind, data: bytes | memoryview) -> tuple[bytes, bytearray]:
        if self.ended:
            raise ValueError("the stream has ended")
        if self.offset + len(data) > MAX_OFFSET:
            raise OSError(errno.EFBIG, "a live stream holds less than 256 TiB")
        header = LiveHeader(kind, self.stream, self.offset, self._code_for(len(data)), len(data))
        self.offset += len(data)
        return HEADER.pack(header.fields), Body(header).pack(data)

    def _code_for(self, length: int) -> Code:
        if self._code.crossed:
            for limit, code in _LADDER:
                if length < limit and code.rows < self._code.rows:
                    return code
        return self._code
