"""Where the bytes go when `hamstream.open` writes to a name."""

import errno
import fcntl
import os
import stat
import tempfile
from contextlib import suppress

from hamstream.files.disk.medium import sync, sync_folder
from hamstream.files.disk.names import SCRATCH_PREFIX
from hamstream.files.disk.output import Output, copy_metadata
from hamstream.files.disk.replacing import replacement_for
from hamstream.files.disk.source import CHUNK, Source
from hamstream.files.surveying import first_frame
from hamstream.report import FormatError

# These are links too, but what they stand for is an open file and not a name.
_DESCRIPTORS = ("/dev/std", "/dev/fd/", "/proc/")


def output_for(path: str, mode: str) -> "Output | LockedOutput":
    """`mode` is w, x or a. As with `open`, links are followed and a file keeps mode and owner."""
    if mode == "x":
        if os.path.lexists(path):
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), path)
        return Output(path)
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return LockedOutput(path, append=True) if mode == "a" else Output(_target(path), force=True)
    if mode == "a" and not (stat.S_ISFIFO(old.st_mode) or stat.S_ISCHR(old.st_mode)):
        _check_appendable(path)
        return LockedOutput(path, append=True)
    if not stat.S_ISREG(old.st_mode) or path.startswith(_DESCRIPTORS):
        return Output(path, force=True)
    os.close(os.open(path, os.O_WRONLY))  # a rename would replace a read-only file too
    with suppress(PermissionError):
        output = replacement_for(path, old)
        copy_metadata(output.fd, old, stat.S_IMODE(old.st_mode))
        new = os.fstat(output.fd)
        if (new.st_uid, new.st_gid) == (old.st_uid, old.st_gid):
            return output
        output.close()
    return LockedOutput(path, append=False)  # since the file is ours to write, but not to replace


class LockedOutput:
    """Holds a stream in a nameless file, and writes it all on `commit`, under a lock.

    So streams of several writers never interleave, and one that is abandoned touches nothing.
    """

    def __init__(self, path: str, *, append: bool) -> None:
        self._path, self._append = path, append
        self.fd = self._open()
        try:
            self._spool = _nameless_file(os.path.dirname(_target(path)))
        except BaseException:
            os.close(self.fd)
            raise

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._spool, rest) :]

    def commit(self) -> None:
        while not self._lock():
            replaced, self.fd = self.fd, self._open()
            os.close(replaced)
        if not self._append:
            os.ftruncate(self.fd, 0)
        before, written = os.fstat(self.fd).st_size, 0
        try:
            while chunk := os.pread(self._spool, CHUNK, written):
                written += os.write(self.fd, chunk)
            sync(self.fd)
        except BaseException:
            if os.fstat(self.fd).st_size == before + written:  # or a writer with no lock has come
                os.ftruncate(self.fd, before)
            raise
        if not before:
            sync_folder(os.path.dirname(_target(self._path)))

    def close(self) -> None:
        os.close(self._spool)
        with suppress(OSError):  # a forked child may hold a copy of the descriptor
            fcntl.flock(self.fd, fcntl.LOCK_UN)
        os.close(self.fd)

    def _open(self) -> int:
        return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)

    def _lock(self) -> bool:
        """Wait for other writers. False if the file has lost its name, as it does to a repair."""
        with suppress(OSError):  # not every file system has locks
            fcntl.flock(self.fd, fcntl.LOCK_EX)
        held = os.fstat(self.fd)
        with suppress(FileNotFoundError):
            return held.st_nlink > 0 or os.path.samestat(held, os.stat(self._path))
        return False


def _target(path: str) -> str:
    return path if path.endswith(os.sep) else os.path.realpath(path)


def _check_appendable(path: str) -> None:
    with Source(path, forgiving=True) as source:
        if not source.is_file:
            raise OSError(errno.EINVAL, "only a file can be appended to", path)
        if source.size and first_frame(source).sidecar:  # which raises for what is no hamstream
            raise FormatError("a sidecar cannot be appended to")


def _nameless_file(folder: str) -> int:
    """A bare descriptor: the garbage collector could close a file object before its Writer."""
    try:
        fd, path = tempfile.mkstemp(prefix=SCRATCH_PREFIX, dir=folder)
    except OSError:
        fd, path = tempfile.mkstemp(prefix=SCRATCH_PREFIX)
    os.unlink(path)
    return fd
