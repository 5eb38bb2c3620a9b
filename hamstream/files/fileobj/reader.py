"""The readable file that `hamstream.open` gives."""

import errno
import io
import math
import os
from bisect import bisect_right
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.frame import Frame
from hamstream.container.outcome import lose
from hamstream.container.random_access import (
    Chunks,
    last_frame_in_place,
    restore_at,
    trailer_in_place,
)
from hamstream.container.seal import FIRST_LINK, Trailer
from hamstream.disk.source import Source
from hamstream.files.fileobj.borrowed import BorrowedSource
from hamstream.report import HamstreamError, Report, UncorrectableError

_CHANGED = "the file changed while it was being read"


class Locator:
    """In one stream with nothing cut or inserted, a frame's place follows from its number.

    Two versions of a file can share their stream's name, so a frame is given only once the
    trailers of all before it have been seen to link up. Anything else is decoded once from start
    to end, to learn where its frames are. `given` is the latest frame that the reader has had.
    """

    def __init__(self, chunks: Chunks, stored_size: int, given: Outcome) -> None:
        self._chunks, self._furthest = chunks, given.without_bytes()
        self.report = Report()
        self.placed_until = math.inf
        """From here on offsets are guesses, since data of unknown length is missing before."""
        self._counted: set[int] = set()
        self._trailers: list[Trailer] = []
        self._index: list[Outcome] | None = None
        self._last = last = last_frame_in_place(chunks, stored_size)
        known = given.frame.number if given.frame else 0
        if last and not last.sidecar and given.trailer in (None, self._trailer(last, known)):
            self.report.bytes = last.end
        else:
            self._build_index()

    def length(self) -> int:
        """That of the version which the first frames belong to."""
        if self._index is None and self._last and not self._trailer(self._last, self._last.number):
            self._build_index()
        return self.report.bytes

    def outcome_at(self, offset: int) -> Outcome | None:
        """The frame that holds this offset, or None past the end."""
        if offset >= self.report.bytes and offset >= self.length():
            return None
        if self._index is None and self._last and (found := self._in_place(self._last, offset)):
            return found
        index = self._index or self._build_index()
        if offset >= self.report.bytes:
            return None
        seen = index[bisect_right(index, offset, key=lambda outcome: outcome.offset) - 1]
        if self._is_lost(seen):
            return replace(lose(seen.start, seen.length), offset=seen.offset)
        if seen.frame is None:
            raise io.UnsupportedOperation("a live stream cannot seek")
        found = restore_at(self._chunks, seen.span, lambda run: run.frame == seen.frame)
        if found is None or found.lost not in ([], seen.lost):
            raise HamstreamError(_CHANGED)
        found.offset = seen.offset
        return found

    def _in_place(self, last: Frame, offset: int) -> Outcome | None:
        number = min(offset // last.capacity, last.number)
        trailer = self._trailer(last, number)
        found = self._restore(last, number) if trailer else None
        if found is None or found.trailer != trailer:
            return None
        found.offset = found.start
        if found.offset >= self._furthest.offset:
            self._furthest = found.without_bytes()
        if not found.is_clean and number not in self._counted:
            self._counted.add(number)
            found.count_in(self.report)
        return found

    def _trailer(self, last: Frame, number: int) -> Trailer | None:
        """This frame's trailer, if it links back to the first frame. That takes a cell of each."""
        for following in range(len(self._trailers), min(number, last.number) + 1):
            trailer = trailer_in_place(self._chunks, last, following)
            if trailer is None and (mended := self._restore(last, following)):
                trailer = mended.trailer
            link = self._trailers[-1].next_link if self._trailers else FIRST_LINK
            if trailer is None or trailer.link != link:
                return None
            self._trailers.append(trailer)
        return self._trailers[min(number, last.number)]

    def _restore(self, last: Frame, number: int) -> Outcome | None:
        start = number * last.stride
        span = start, start + (last.size if number == last.number else last.stride)
        return restore_at(
            self._chunks, span, lambda run: run.frame.stream == last.stream and run.origin == 0
        )

    def _is_lost(self, seen: Outcome) -> bool:
        """A splice takes back frames that had seemed right, so the report has the last word."""
        ranges = self.report.uncorrectable
        before = bisect_right(ranges, seen.offset, key=lambda lost: lost.offset)
        return before > 0 and sum(ranges[before - 1]) >= seen.offset + seen.length

    def _build_index(self) -> list[Outcome]:
        decoder, index, given = FrameDecoder(), [], self._furthest
        for seen in decoder.read(self._chunks(0, None)):
            index.append(seen.without_bytes())
            if decoder.report.truncated:
                self.placed_until = min(self.placed_until, seen.offset)
        if given.trailer and not any(
            (seen.offset, seen.frame) == (given.offset, given.frame) for seen in index
        ):
            raise HamstreamError(_CHANGED)
        self._index, self.report = index, decoder.report
        return index


class _Frames(io.RawIOBase):
    """Decodes as a stream until the first seek that leaves the current frame."""

    def __init__(self, file: str | IO[bytes], path: str | None, salvage: bool) -> None:
        self._owned = ExitStack()
        self._input: Source | BorrowedSource = (
            self._owned.enter_context(Source(file, forgiving=True))
            if isinstance(file, str)
            else BorrowedSource(file)
        )
        self._path, self._salvage, self._position = path, salvage, 0
        self._decoder = FrameDecoder()
        self._stream = self._decoder.read(self._input.chunks(0, None))
        self._failure: BaseException | None = None
        self._locator: Locator | None = None
        self._current = Outcome(0, 0)

    @property
    def report(self) -> Report:
        report = (self._locator or self._decoder).report
        report.path, report.unreadable_bytes = self._path, self._input.unreadable
        return report

    def fileno(self) -> int:
        if self.closed:  # the number may belong to another file by now
            raise ValueError("the file is closed")
        return self._input.fd

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._input.size is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if not self.seekable():
            raise io.UnsupportedOperation("the input cannot seek")
        if whence == os.SEEK_END:
            offset += self._located().length()
            self._check_unplaced_losses()
        elif whence == os.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise OSError(errno.EINVAL, "cannot seek to before the start")
        if not 0 <= offset - self._current.offset <= self._current.length:
            self._located()
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        into = memoryview(buffer).cast("B")
        if not into or not self._reach():
            return 0
        frame = self._current
        at, stop = self._position - frame.offset, frame.length
        gap = next((gap for gap in frame.lost if sum(gap) > at), None)
        lost = gap is not None and gap.offset <= at
        if gap:
            stop = sum(gap) if lost else gap.offset
        count = min(len(into), stop - at)
        if lost and not self._salvage:
            raise UncorrectableError(self.report.describe(), self.report)
        into[:count] = bytes(count) if lost else memoryview(frame.data)[at : at + count]
        self._position += count
        return count

    def close(self) -> None:
        self._owned.close()
        super().close()

    def _reach(self) -> bool:
        """Make the current frame the one that holds the position; False at the end."""
        while not 0 <= self._position - self._current.offset < self._current.length:
            if self._locator is None:
                following = self._next_in_stream()
            else:
                following = self._locator.outcome_at(self._position)
            if not (following and self._locator and following.offset < self._locator.placed_until):
                self._check_unplaced_losses()
            if following is None:
                return False
            self._current = following
        return True

    def _check_unplaced_losses(self) -> None:
        """Raise for the losses that no read would run into."""
        report = self.report
        if self._salvage:
            return
        if report.truncated or report.spliced or any(not n for _, n in report.uncorrectable):
            report.raise_if_lost()

    def _next_in_stream(self) -> Outcome | None:
        if self._failure:  # a generator that has raised would seem to have ended well
            raise self._failure
        try:
            return next(self._stream, None)
        except BaseException as error:
            self._failure = error
            raise

    def _located(self) -> Locator:
        if self._locator is None:
            self._locator = Locator(self._input.chunks, self._input.size or 0, self._current)
            self._decoder, self._stream = FrameDecoder(), iter(())  # let go of the frames they hold
        return self._locator


class Reader(io.BufferedIOBase):
    """The original of a protected file. Reading a lost range raises UncorrectableError.

    It is no BufferedReader, since libraries such as NumPy would then read from its `fileno`.
    """

    mode = "rb"

    def __init__(self, file: str | IO[bytes], salvage: bool, name: Any = "") -> None:
        self.name = name
        path = os.fsdecode(name) if isinstance(file, str) else None
        self._frames = _Frames(file, path, salvage)
        self._buffered = io.BufferedReader(self._frames)

    @property
    def report(self) -> Report:
        """The damage met so far."""
        return self._frames.report

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._frames.seekable()

    def fileno(self) -> int:
        return self._buffered.fileno()

    def read(self, size: int | None = -1) -> bytes:
        return self._buffered.read(size)

    def read1(self, size: int = -1) -> bytes:
        return self._buffered.read1(size)

    def readinto(self, buffer: Any) -> int:
        return self._buffered.readinto(buffer)

    def readline(self, size: int | None = -1) -> bytes:
        return self._buffered.readline(size)

    def peek(self, size: int = 0) -> bytes:
        return self._buffered.peek(size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._buffered.seek(offset, whence)

    def tell(self) -> int:
        return self._buffered.tell()

    def rewind(self) -> None:
        self.seek(0)

    def close(self) -> None:
        super().close()
        self._buffered.close()
