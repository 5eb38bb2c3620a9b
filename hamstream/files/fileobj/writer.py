"""The writable file that `hamstream.open` gives."""

import errno
import io
import os
import stat
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import IO, Any

from hamstream.container import FrameEncoder, Options
from hamstream.disk.names import SCRATCH_PREFIX
from hamstream.disk.output import Output, replacement_for
from hamstream.disk.source import CHUNK, Source
from hamstream.files.fileobj.borrowed import BorrowedOutput
from hamstream.files.survey import first_frame
from hamstream.report import FormatError
from hamstream.system.caches import sync, sync_folder
from hamstream.system.files import copy_metadata, lock, read_at, unlock, write_all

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
        write_all(self._spool, memoryview(data))

    def commit(self) -> None:
        while not self._lock():
            replaced, self.fd = self.fd, self._open()
            os.close(replaced)
        if not self._append:
            os.ftruncate(self.fd, 0)
        before, written = os.fstat(self.fd).st_size, 0
        try:
            while chunk := read_at(self._spool, written, CHUNK):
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
        unlock(self.fd)  # a forked child may hold a copy of the descriptor
        os.close(self.fd)

    def _open(self) -> int:
        return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)

    def _lock(self) -> bool:
        """Wait for other writers. False if the file has lost its name, as it does to a repair."""
        lock(self.fd, wait=True)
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


class Writer(io.BufferedIOBase):
    """Protects what is written. Closing ends the stream, and only then does a named file change.

    Leaving a `with` block by an exception, or a failed write, abandons the stream instead:
    half of the data must not pass for all of it.
    """

    mode = "wb"
    is_wrapped = False
    """Whether a TextWriter will close it."""
    _pid = 0  # of the process that opened it or wrote last

    def __init__(self, file: str | IO[bytes], name: Any, mode: str, options: Options) -> None:
        self.name = name
        self._encoder, self._position = FrameEncoder(options, in_pieces=True), 0
        self._output = output_for(file, mode) if isinstance(file, str) else BorrowedOutput(file)
        self._abandoned = self._failed = False
        self._pid = os.getpid()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.abandon()
        self.close()

    def __del__(self) -> None:
        if self.is_ours and not self.is_wrapped:
            super().__del__()

    @property
    def is_ours(self) -> bool:
        """False in a forked child, whose exit must neither commit its parent's file nor drop it."""
        return self._pid == os.getpid()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        self._check_open()
        return self._output.fd

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        self._check_open()
        if self._abandoned:
            return memoryview(data).nbytes
        length, self._pid = memoryview(data).nbytes, os.getpid()
        self._emit(self._encoder.feed(data))
        self._position += length
        return length

    def abandon(self) -> None:
        self._abandoned = True

    def close(self) -> None:
        if self.closed:
            return
        super().close()
        if self._abandoned and not self.is_ours:
            return
        with closing(self._output):
            self._emit(self._encoder.finish())
            if not self._abandoned:
                self._output.commit()

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("the file is closed")

    def _emit(self, pieces: Iterable[bytes]) -> None:
        if self._abandoned:
            return
        if self._failed:
            raise OSError("an earlier write failed, so the stream is not whole")
        self._failed = True  # and so it stays, if anything below raises
        for cells in pieces:
            self._output.write(cells)
        self._failed = False


class TextWriter(io.TextIOWrapper):
    """A Writer as text, abandoned in the same way."""

    def __init__(self, writer: Writer, *settings: Any) -> None:
        super().__init__(writer, *settings)
        # In a cycle the collector could close the Writer first, without the text that waits here.
        self._writer, writer.is_wrapped = writer, True

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self._writer.abandon()
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_writer") and self._writer.is_ours:
            super().__del__()

    def detach(self) -> Any:
        self._writer.is_wrapped = False
        del self._writer
        return super().detach()
