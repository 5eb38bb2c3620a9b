"""An output that appears whole under its name, or not at all."""

import errno
import os
import select
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os.path import samestat
from typing import Self

from hamstream.files.disk.commit import Finished, Group, exists_error, sync_folder
from hamstream.files.disk.source import CHUNK, Source

SCRATCH_PREFIX = ".hamstream-"
_EARLY_WRITEBACK = 1 << 20


class Output:
    """A file is written under a temporary name until `commit`; leaving without one removes it.

    `-` is stdout. Devices and FIFOs are written to as they are. A file takes its permissions
    from `source`, and can never be `source` itself.
    """

    def __init__(
        self, path: str, *, force: bool = False, source: Source | None = None, private: bool = False
    ) -> None:
        self.path, self.name = path, "stdout" if path == "-" else path
        self._force, self._source = force, source
        self._temporary: str | None = None
        with self._blamed():
            existing = os.fstat(1) if path == "-" else _stat(path)
            if existing and source and _holds_data(existing) and samestat(existing, source.stat):
                raise OSError(errno.EINVAL, "the output is the input; name another with -o")
            if path == "-" or (existing and os.path.islink(path) and _is_stdout(existing)):
                self.fd = os.dup(1)
            elif existing and stat.S_ISDIR(existing.st_mode):
                raise OSError(errno.EISDIR, "is a folder; name a file in it")
            elif not force and (_holds_data(existing) if existing else os.path.lexists(path)):
                raise exists_error()
            elif existing and not stat.S_ISREG(existing.st_mode):
                self.fd = os.open(path, os.O_WRONLY | os.O_NOCTTY)
            else:
                self._temporary = self._create_temporary(existing, private)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_atomic(self) -> bool:
        """Whether nothing shows until `commit`."""
        return self._temporary is not None

    def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        with self._blamed():
            while rest:
                try:
                    rest = rest[os.write(self.fd, rest) :]
                except BlockingIOError:  # whoever shares the pipe made it non-blocking
                    select.select([], [self.fd], [])
            if self.is_atomic and len(data) >= _EARLY_WRITEBACK and hasattr(os, "posix_fadvise"):
                # This starts the disk on these pages now, so the final sync has little left.
                start = os.lseek(self.fd, 0, os.SEEK_CUR) - len(data)
                os.posix_fadvise(self.fd, start, len(data), os.POSIX_FADV_DONTNEED)

    def skip(self, length: int) -> None:
        """Leave `length` zeros."""
        if self.is_atomic:
            with self._blamed():
                os.ftruncate(self.fd, os.lseek(self.fd, length, os.SEEK_CUR))
        else:
            for done in range(0, length, CHUNK):
                self.write(bytes(min(CHUNK, length - done)))

    def commit(self, like: os.stat_result | None = None, *, group: Group | None = None) -> None:
        """Sync, then rename. The file takes the mode, owner and times of `like` or the source.

        A `group` takes the file over, to sync and rename it later.
        """
        with self._blamed():
            if self._temporary is None:
                if stat.S_ISBLK(os.fstat(self.fd).st_mode):
                    os.fsync(self.fd)
                return
            if like:
                copy_metadata(self.fd, like, stat.S_IMODE(like.st_mode))
            elif self._source and self._source.is_file:
                copy_metadata(self.fd, self._source.stat, self._source.stat.st_mode & 0o777)
            finished = Finished(self._temporary, self.path, self._force)
            if group:
                group.files.append(finished)
                self._temporary = None
                return
            os.fsync(self.fd)
            finished.rename()
            finished.discard()
            sync_folder(os.path.dirname(self.path))

    def release(self) -> str | None:
        """Close it, and leave its temporary file to the caller, to sync, name or remove."""
        temporary, self._temporary = self._temporary, None
        self.close()
        return temporary

    def close(self) -> None:
        if self._temporary is not None:
            with suppress(FileNotFoundError):
                os.unlink(self._temporary)
        if self.fd >= 0:
            fd, self.fd = self.fd, -1
            os.close(fd)

    def _create_temporary(self, replaced: os.stat_result | None, private: bool) -> str:
        name = f"{SCRATCH_PREFIX}{os.urandom(6).hex()}.tmp"
        temporary = os.path.join(os.path.dirname(self.path), name)
        mode = replaced.st_mode & 0o777 if replaced else 0o666
        if private or (self._source and self._source.is_file):
            mode = 0o600  # until commit gives it its own
        self.fd = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        return temporary

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Errors name the output as the user knows it."""
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None


def copy_metadata(fd: int, like: os.stat_result, mode: int) -> None:
    """As far as the user's rights and the file system allow."""
    mine = os.fstat(fd)
    if mine.st_gid != like.st_gid:
        try:
            os.fchown(fd, -1, like.st_gid)
        except OSError:  # another group gets no more than everyone had
            mode &= ~0o070 | (mode & 0o007) << 3
    if mine.st_uid != like.st_uid:
        with suppress(OSError):
            os.fchown(fd, like.st_uid, -1)
    with suppress(OSError):
        os.fchmod(fd, mode)
    with suppress(OSError):
        os.utime(fd, ns=(like.st_atime_ns, like.st_mtime_ns))


def _stat(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _holds_data(found: os.stat_result) -> bool:
    return stat.S_ISREG(found.st_mode) or stat.S_ISBLK(found.st_mode)


def _is_stdout(found: os.stat_result) -> bool:
    try:
        return samestat(found, os.fstat(1))
    except OSError:
        return False
