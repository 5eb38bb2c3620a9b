"""The folder that a receiver stores files in, where each file appears whole or not at all.

Every step is taken from an open folder and follows no link, so nothing that is in the inbox, or
is put there meanwhile, can lead out of it.
"""

import errno
import math
import os
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, Self

from hamstream.disk.names import SCRATCH_PREFIX, is_spelled_so, numbered, scratch_beside, storable
from hamstream.disk.output import Output
from hamstream.disk.walk import is_any_of
from hamstream.oneway.reassembly.events import FileData, Incoming, Recent
from hamstream.oneway.wire.payloads import FileAttributes
from hamstream.result import blamed_on
from hamstream.system.caches import sync_files, sync_folder
from hamstream.system.files import open_folder, set_mode

MayReplace = Callable[[bytes, os.stat_result], bool]
"""Asked of a path within the inbox, and of the file or link that has it."""


def safe_parts(name: bytes) -> list[bytes]:
    """The steps of a path that leads only downwards, and is none of our temporaries."""
    parts = [part for part in name.replace(b"\0", b"_").split(b"/") if part not in (b"", b".")]
    ours = SCRATCH_PREFIX.encode()
    return [b"_" + part if part == b".." or part.startswith(ours) else part for part in parts]


@contextmanager
def entered(root: str, parts: list[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    """Open a folder below `root`, making what is missing.

    Gives it, its path from `root`, and whether it has just been made.
    """
    fd, path, is_new = open_folder(root), b"", False
    try:
        for part in parts:
            inner, name, is_new = _enter(fd, _numbered(part, root))
            os.close(fd)
            fd, path = inner, os.path.join(path, name)
        yield fd, path, is_new
    finally:
        os.close(fd)


def place(temporary: str, root: str, parts: list[bytes], may_replace: MayReplace) -> bytes:
    """Give `temporary` a name, and return its path from `root`. It may keep the old one too."""
    with entered(root, parts[:-1]) as (folder, within, _):
        for name in _numbered(parts[-1], root):
            path = os.path.join(within, name)
            try:
                found = os.lstat(name, dir_fd=folder)
            except FileNotFoundError:
                if _claim(temporary, folder, name):
                    break
            else:
                is_plain = stat.S_ISREG(found.st_mode) or stat.S_ISLNK(found.st_mode)
                is_its_own = is_plain and name == parts[-1]
                if (
                    is_its_own
                    and may_replace(path, found)
                    and is_spelled_so(os.fsdecode(name), folder)
                ):
                    os.rename(temporary, name, dst_dir_fd=folder)
                    break
    return path


def _enter(parent: int, names: Iterator[bytes]) -> tuple[int, bytes, bool]:
    """A name that a file or a link has is taken, so the folder gets a number."""
    while True:
        name, is_new = next(names), False
        with suppress(FileExistsError):
            os.mkdir(name, dir_fd=parent)
            is_new = True
        try:
            return open_folder(name, follow=False, within=parent), name, is_new
        except OSError as error:
            if error.errno not in (errno.ENOTDIR, errno.ELOOP):
                raise


def _claim(temporary: str, folder: int, name: bytes) -> bool:
    try:
        os.link(temporary, name, dst_dir_fd=folder)  # unlike a rename, this replaces no newcomer
    except FileExistsError:
        return False
    except OSError:  # the file system has no links
        os.rename(temporary, name, dst_dir_fd=folder)
    return True


def _numbered(part: bytes, root: str) -> Iterator[bytes]:
    return map(os.fsencode, numbered(storable(os.fsdecode(part), root)))


_MOST_WAITING = 512  # files that share one sync
_WRITE_SIZE = 1 << 20


class Receipt(NamedTuple):
    """What became of a file. It is stored at `path`, unless it is lost or there is an `error`."""

    file: Incoming
    path: str
    error: OSError | None = None


class _Draft:
    """A file under a temporary name. It keeps its first error, and is then no more."""

    def __init__(self, root: str, *, private: bool) -> None:
        self.error: OSError | None = None
        self._output: Output | None = None
        self._unwritten = bytearray()
        try:
            self._output = Output(scratch_beside(os.path.join(root, "")), private=private)
        except OSError as error:
            self.error = error

    def write(self, data: memoryview) -> None:
        if self._output:
            self._unwritten += data
            if len(self._unwritten) >= _WRITE_SIZE:
                self._flush()

    def finish(self, stamp: FileAttributes | None) -> str | None:
        """Close it, and give its path unless it has failed."""
        self._flush()
        if not self._output:
            return None
        if stamp:
            _apply(stamp, self._output.fd)
        try:
            return self._output.release()
        except OSError as error:
            self.error = error
            self.discard()
            return None

    def discard(self) -> None:
        if self._output:
            with suppress(OSError):
                self._output.close()
        self._output = None

    def _flush(self) -> None:
        data, self._unwritten = self._unwritten, bytearray()
        try:
            if self._output:
                self._output.write(memoryview(data))
        except OSError as error:
            self.error = error
            self.discard()


class Inbox:
    """With `force` a file replaces one of its name, unless that is `spared` or was sent later."""

    def __init__(self, root: str, *, force: bool, spared: Sequence[str] = ()) -> None:
        self._root, self._force, self._spared = root, force, spared
        self._drafts: dict[Incoming, _Draft] = {}
        self._waiting: list[tuple[Incoming, str]] = []
        self._turns: Recent[bytes, float] = Recent()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts.values():
            draft.discard()
        for _file, temporary in self._waiting:
            _remove(temporary)

    def write(self, event: FileData) -> None:
        file = event.file
        if not file.is_lost:
            self._draft(file).write(event.data)
        elif draft := self._drafts.pop(file, None):
            draft.discard()

    def end(self, file: Incoming) -> Iterator[Receipt]:
        """A file that is whole waits for `settle`."""
        if file.is_lost or file.is_folder:
            if draft := self._drafts.pop(file, None):
                draft.discard()
            yield Receipt(file, self._wanted(file)) if file.is_lost else self._make_folder(file)
            return
        draft = self._draft(file)
        del self._drafts[file]
        if temporary := draft.finish(file.stamp):
            self._waiting.append((file, temporary))
        else:
            yield Receipt(file, self._wanted(file), draft.error)
        if len(self._waiting) >= _MOST_WAITING:
            yield from self.settle()

    def settle(self) -> list[Receipt]:
        """Sync the files that wait, and give them their names."""
        if not self._waiting:
            return []
        failures = sync_files([temporary for _, temporary in self._waiting])
        receipts = [
            Receipt(file, self._wanted(file), failures[at])
            if at in failures
            else self._name(file, temporary)
            for at, (file, temporary) in enumerate(self._waiting)
        ]
        while self._waiting:
            _remove(self._waiting.pop()[1])
        for folder in {os.path.dirname(done.path) for done in receipts if not done.error}:
            with suppress(OSError):  # the bytes are safe, and the names can no longer be held back
                sync_folder(folder)
        return receipts

    def _draft(self, file: Incoming) -> _Draft:
        if file not in self._drafts:
            self._drafts[file] = _Draft(self._root, private=file.stamp is not None)
        return self._drafts[file]

    def _name(self, file: Incoming, temporary: str) -> Receipt:
        parts = safe_parts(file.name)

        def may_replace(path: bytes, found: os.stat_result) -> bool:
            turn = self._turns.get(path)
            is_older = turn is None or turn < file.turn
            return self._force and bool(parts) and is_older and not is_any_of(found, self._spared)

        try:
            path = place(temporary, self._root, parts or [_name_by_time()], may_replace)
        except OSError as error:
            return Receipt(file, self._wanted(file), error)
        # A file that was given a number is no earlier version of one that comes under that name.
        has_its_name = [os.path.basename(path)] == parts[-1:]
        self._turns.put(path, file.turn if has_its_name else math.inf)
        return Receipt(file, self._shown(path))

    def _make_folder(self, file: Incoming) -> Receipt:
        """A folder that was there already keeps its mode and time."""
        try:
            with entered(self._root, safe_parts(file.name)) as (fd, path, is_new):
                if file.stamp and is_new:
                    _apply(file.stamp._replace(mode=file.stamp.mode | 0o700), fd)
        except OSError as error:
            return Receipt(file, self._wanted(file), error)
        return Receipt(file, self._shown(path))

    def _wanted(self, file: Incoming) -> str:
        return self._shown(b"/".join(safe_parts(file.name)) or _name_by_time())

    def _shown(self, path: bytes) -> str:
        return os.path.join(self._root, os.fsdecode(path))


def prepare_inbox(root: str) -> None:
    """Make the folder if need be. Raises OSError unless a file can be created in it."""
    if not os.path.lexists(root):
        os.makedirs(root, exist_ok=True)
    if error := (draft := _Draft(root, private=True)).error:
        raise blamed_on(root, error)
    draft.discard()


def _apply(stamp: FileAttributes, fd: int) -> None:
    """Set the mode and the time, if the file system allows. No special bit is taken."""
    with suppress(OSError):
        set_mode(fd, stamp.mode & 0o777)
    with suppress(OSError, OverflowError):
        os.utime(fd, ns=(time.time_ns(), stamp.mtime))


def _name_by_time() -> bytes:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()).encode()


def _remove(temporary: str) -> None:
    with suppress(OSError):
        os.unlink(temporary)
