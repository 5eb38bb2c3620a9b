"""Finds frames on a line, where bytes are also dropped and inserted."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from hamstream.codec import bit_errors
from hamstream.link.wire.frames import (
    HEADER,
    HEADER_SIZE,
    LinkFrame,
    LinkHeader,
    NewerFrameError,
    read_body,
    read_header,
)

_MARKER = HEADER.marker
_FLIPS_IN_STEP, _FLIPS_ADRIFT = 8, 4
# Either half of the marker will do, so that a flipped bit does not hide a frame.
_HALF_MARKER = re.compile(b"|".join(map(re.escape, (_MARKER[:2], _MARKER[2:]))))
# While a body is incomplete, this much of each arrival is searched for a header that cuts it
# short. Searching it all would slow bulk data, which completes the body soon enough.
_WATCHED = 1024


class LinkScanner:
    """`is_echo` tells this end's own frames, which a line may drop into the midst of others."""

    def __init__(self, is_echo: Callable[[LinkFrame], bool] = lambda frame: False) -> None:
        self.skipped = 0
        """Bytes that were part of no good frame."""
        self.newer = False
        """Whether a frame of a later version has been seen."""
        self._is_echo = is_echo
        self._buffer = bytearray()
        self._in_step = True
        self._header: tuple[LinkHeader, int] | None = None
        self._watched_to = 0

    def feed(self, wire: bytes) -> Iterator[LinkFrame]:
        self._buffer += wire
        while self._header or self._take_header():
            assert self._header
            size = self._header[0].body_size
            if len(self._buffer) >= size:
                with memoryview(self._buffer)[:size] as body:
                    frame = read_body(*self._header, body)
                if frame:
                    del self._buffer[:size]
                    self._header, self._in_step = None, True
                    yield frame
                    continue
                cut = self._find_header(0, size)
            else:
                start, self._watched_to = self._watched_to, len(self._buffer) - HEADER_SIZE
                cut = self._find_header(max(start, len(self._buffer) - _WATCHED, 0), size)
                if cut is None:
                    return
                cut = self._find_header(0, size)
            if cut is None:  # the next header is at the end, or just before it and still arriving
                self._give_up(max(size - HEADER_SIZE, 0))
            elif not self._settle_cut(cut):
                return

    def _settle_cut(self, cut: int) -> bool:
        """Deal with a header inside a body. False means that more must arrive first."""
        found = self._read_header(cut)
        assert found
        start = cut + HEADER_SIZE
        stop = start + found[0].body_size
        if found[0].length < _WATCHED // 4:  # our own acknowledgements are short
            if stop > len(self._buffer):
                self._watched_to = cut
                return False
            frame = read_body(*found, self._buffer[start:stop])
            if frame and self._is_echo(frame):
                del self._buffer[cut:stop]
                self._watched_to = cut
                return True
        self._give_up(cut)
        return True

    def _give_up(self, size: int) -> None:
        self._header = None
        self.skipped += HEADER_SIZE
        self._skip(size)

    def _take_header(self) -> bool:
        if len(self._buffer) < HEADER_SIZE:
            return False
        if self._in_step and bit_errors(self._buffer[: len(_MARKER)], _MARKER) <= _FLIPS_IN_STEP:
            self._header = self._read_header(0)
        if not self._header:
            at = self._find_header(0, len(self._buffer))
            self._skip(len(self._buffer) - HEADER_SIZE + 1 if at is None else at)
            if at is None:
                return False
            self._header = self._read_header(0)
        del self._buffer[:HEADER_SIZE]
        self._watched_to = 0
        return True

    def _find_header(self, start: int, stop: int) -> int | None:
        """Where the first whole and valid header begins, from `start` to just before `stop`."""
        last = min(stop - 1, len(self._buffer) - HEADER_SIZE)
        while found := _HALF_MARKER.search(self._buffer, start, max(last + len(_MARKER), 0)):
            start = found.start() + 1
            at = found.start() - (0 if found[0] == _MARKER[:2] else 2)
            if 0 <= at <= last:
                marker = self._buffer[at : at + len(_MARKER)]
                if bit_errors(marker, _MARKER) <= _FLIPS_ADRIFT and self._read_header(at):
                    return at
        return None

    def _read_header(self, at: int) -> tuple[LinkHeader, int] | None:
        with suppress(NewerFrameError):
            return read_header(bytes(self._buffer[at : at + HEADER_SIZE]))
        self.newer = True
        return None

    def _skip(self, size: int) -> None:
        del self._buffer[:size]
        self.skipped += size
        self._in_step = False
