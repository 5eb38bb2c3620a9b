"""Room for what is not yet proved right, which workers share and which leaves no trace."""

import mmap
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from hamstream.codec import Buffer
from hamstream.files.disk.names import SCRATCH_PREFIX


class Scratch:
    """Zeros until written. In memory if it is small, or else in a file that has no name."""

    def __init__(self, size: int, most_in_memory: int, folders: Iterable[str]) -> None:
        self._size, self._memory, self._fd = size, None, -1
        if size <= most_in_memory:
            self._memory = mmap.mmap(-1, max(size, 1))
        else:
            self._fd, self._folder = _nameless_file(folders, size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._memory is None:
            os.close(self._fd)
        else:
            self._memory.close()

    def read(self, offset: int, length: int) -> bytes:
        length = max(min(length, self._size - offset), 0)
        if self._memory is None:
            return os.pread(self._fd, length, offset).ljust(length, b"\0")
        return self._memory[offset : offset + length]

    def write(self, offset: int, data: Buffer) -> None:
        if self._memory is None:
            write_at(self._fd, offset, data, self._folder)
        else:
            self._memory[offset : offset + len(data)] = data


def write_at(fd: int, offset: int, data: Buffer, name: str) -> None:
    done, view = 0, memoryview(data)
    try:
        while done < len(view):
            done += os.pwrite(fd, view[done:], offset + done)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


def _nameless_file(folders: Iterable[str], size: int) -> tuple[int, str]:
    """In the first of `folders` that has room, or else where temporary files go."""
    import tempfile  # slow to load, and most sets never need it

    def room(folder: str) -> int:
        with suppress(OSError):
            found = os.statvfs(folder)
            return min(found.f_bavail * found.f_frsize, 2 * size)
        return 0

    *choices, last = sorted([*folders, tempfile.gettempdir()], key=room, reverse=True)
    for folder in choices:
        with suppress(OSError), tempfile.TemporaryFile(dir=folder, prefix=SCRATCH_PREFIX) as file:
            return os.dup(file.fileno()), folder
    with tempfile.TemporaryFile(dir=last, prefix=SCRATCH_PREFIX) as file:
        return os.dup(file.fileno()), last
