"""The readable file that `hamstream.open` gives."""

import errno
import io
import os
from contextlib import ExitStack
from typing import IO, Any

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.locator import Locator
from hamstream.disk.source import Source
from hamstream.files.fileobj.borrowed import BorrowedSource
from hamstream.report import Report, UncorrectableError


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
