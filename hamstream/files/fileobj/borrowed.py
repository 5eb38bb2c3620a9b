"""A caller's file object, read as a Source is or written as an Output is. It stays open."""

import errno
import io
import os
from collections.abc import Iterator
from typing import IO

from hamstream.disk.source import CHUNK


class Borrowed:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    @property
    def fd(self) -> int:
        if not hasattr(self._file, "fileno"):
            raise io.UnsupportedOperation("fileno")
        return self._file.fileno()


class BorrowedSource(Borrowed):
    unreadable = 0

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._base = 0
        self.size: int | None = None
        if hasattr(file, "seekable") and file.seekable():
            self._base = file.tell()
            self.size = file.seek(0, os.SEEK_END) - self._base

    def chunks(self, start: int, stop: int | None) -> Iterator[bytes]:
        while stop is None or start < stop:
            if self.size is not None:
                self._file.seek(self._base + start)
            chunk = self._file.read(CHUNK if stop is None else min(CHUNK, stop - start))
            if chunk is None:  # taken for the end, this would drop any streams that follow
                raise BlockingIOError(errno.EAGAIN, "the file has no bytes ready")
            if not chunk:
                return
            start += len(chunk)
            yield chunk


class BorrowedOutput(Borrowed):
    def write(self, data: bytes) -> None:
        while data:
            taken: int | None = self._file.write(data)
            if taken is None and not isinstance(self._file, io.RawIOBase):
                return  # a simple object that takes everything, and does not say so
            if not taken:
                raise BlockingIOError(errno.EAGAIN, "the file takes no more bytes")
            data = data[taken:]

    def commit(self) -> None:
        """The caller does that."""

    def close(self) -> None:
        """The caller does that."""
