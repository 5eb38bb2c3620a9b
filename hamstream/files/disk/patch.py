"""Rewrites the damaged parts of a file where they lie, and nothing else."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Self

from hamstream.container.layout.options import SECTOR
from hamstream.files.disk.output import SCRATCH_PREFIX
from hamstream.files.disk.source import Source

# A write stamps the file at most this long after its note was touched, on the coarsest clocks.
_STAMP_WINDOW_NS = 2_500_000_000


class Patcher:
    """Only right bytes are written, so a patch cut short anywhere leaves the file no worse.

    Writing changes the mtime, which would make the damage that is left look like an edit. So
    the mtime is put back after each patch, and a note beside the file holds it meanwhile.
    """

    def __init__(self, source: Source, mtime: int | None = None) -> None:
        self._source, self._note = source, _note_path(source)
        self._mtime = settled_mtime(source) if mtime is None else mtime
        self._fd: int | None = None

    def __enter__(self) -> Self:
        if os.path.lexists(self._note):  # an earlier repair was killed: tidy up after it
            self._open()
        return self

    def __exit__(self, *_: object) -> None:
        if self._fd is None:
            return
        try:
            if stat.S_IMODE(os.fstat(self._fd).st_mode) != stat.S_IMODE(self._source.stat.st_mode):
                os.fchmod(self._fd, stat.S_IMODE(self._source.stat.st_mode))  # a write drops setuid
            self._restore_mtime(self._fd)
            os.fsync(self._fd)
        finally:
            os.close(self._fd)
        with suppress(OSError):
            os.unlink(self._note)

    def patch(self, offset: int, right: bytes | memoryview) -> None:
        for start, stop in self._differences(offset, bytes(right)):
            fd = self._open()
            while start < stop:
                self._touch_note()
                try:
                    start += os.pwrite(fd, right[start:stop], offset + start)
                except OSError as error:
                    raise OSError(error.errno, error.strerror, self._source.name) from None
            self._restore_mtime(fd)

    def truncate(self, size: int) -> None:
        if self._source.is_file and self._source.stat.st_size > size:
            fd = self._open()
            self._touch_note()
            os.ftruncate(fd, size)

    def _differences(self, offset: int, right: bytes) -> Iterator[tuple[int, int]]:
        """Stretches of whole sectors: a disk replaces an unreadable one only if all is written."""
        found, holes = self._source.read_padded(offset, len(right))

        def differs(start: int) -> bool:
            stop = start + SECTOR
            if found[max(start, 0) : stop] != right[max(start, 0) : stop]:
                return True
            return any(at < stop and start < at + length for at, length in holes)

        for wrong, group in groupby(range(-(offset % SECTOR), len(right), SECTOR), differs):
            if wrong:
                starts = list(group)
                yield max(starts[0], 0), min(starts[-1] + SECTOR, len(right))

    def _open(self) -> int:
        if self._fd is None:
            self._fd = _open_for_writing(self._source)
            if self._source.is_file:
                with suppress(OSError):  # a folder that is read-only must not stop the repair
                    os.symlink(str(self._mtime), self._note)  # a link is made in one step
        return self._fd

    def _touch_note(self) -> None:
        with suppress(OSError):
            os.utime(self._note, follow_symlinks=False)

    def _restore_mtime(self, fd: int) -> None:
        with suppress(PermissionError):  # only its owner may
            os.utime(fd, ns=(self._source.stat.st_atime_ns, self._mtime))


def settled_mtime(source: Source) -> int:
    """The file's mtime, unless it is only the mark of a repair that was killed."""
    with suppress(OSError, ValueError):
        note = _note_path(source)
        if 0 <= source.stat.st_mtime_ns - os.lstat(note).st_mtime_ns <= _STAMP_WINDOW_NS:
            return int(os.readlink(note))
    return source.stat.st_mtime_ns


def _note_path(source: Source) -> str:
    folder = os.path.dirname(os.path.realpath(source.path))
    return os.path.join(folder, f"{SCRATCH_PREFIX}{source.stat.st_ino}.mtime")


def _open_for_writing(source: Source) -> int:
    try:
        fd = os.open(source.path, os.O_WRONLY)
    except PermissionError:
        if source.stat.st_uid != os.geteuid():
            raise
        mode = stat.S_IMODE(source.stat.st_mode)  # archives are often kept read-only
        os.fchmod(source.fd, mode | stat.S_IWUSR)
        try:
            fd = os.open(source.path, os.O_WRONLY)
        finally:
            os.fchmod(source.fd, mode)
    if not os.path.samestat(os.fstat(fd), source.stat) or source.has_changed():
        os.close(fd)
        raise OSError(errno.EBUSY, "it changed while it was being checked", source.name)
    return fd
