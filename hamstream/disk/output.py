"""Outputs that appear whole under their names, or not at all."""

import errno
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from os.path import samestat
from typing import NamedTuple, Self

from hamstream.disk.names import OLD_SUFFIX, output_name, scratch_beside
from hamstream.disk.source import CHUNK, Source, changed_error, has_changed
from hamstream.result import blamed_on, refusal
from hamstream.system.caches import evict, sync, sync_files, sync_folder
from hamstream.system.files import (
    copy_attributes,
    copy_metadata,
    open_device,
    room_left,
    room_taken,
    write_all,
)
from hamstream.units import format_size


class Finished(NamedTuple):
    temporary: str
    path: str
    force: bool

    def rename(self) -> None:
        if self.force:
            os.replace(self.temporary, self.path)
        else:
            move(self.temporary, self.path)

    def discard(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.temporary)


class SyncGroup:
    """Small files that share one sync, which takes far longer than writing any of them."""

    def __init__(self) -> None:
        self.files: list[Finished] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self.files:
            file.discard()

    def commit(self) -> dict[int, OSError]:
        """Sync, then rename. Returns what went wrong, by position in `files`."""
        failures = sync_files([file.temporary for file in self.files])
        folders: dict[str, list[int]] = {}
        for number, file in enumerate(self.files):
            try:
                if number not in failures:
                    file.rename()
                    folders.setdefault(os.path.dirname(file.path), []).append(number)
            except OSError as error:
                failures[number] = error
        for folder, numbers in folders.items():
            try:
                sync_folder(folder)
            except OSError as error:
                failures.update(dict.fromkeys(numbers, error))
        return {n: blamed_on(self.files[n].path, error) for n, error in failures.items()}


def move(old: str, new: str) -> None:
    """Rename, but never over another file."""
    try:
        os.link(old, new, follow_symlinks=False)  # unlike a rename, this replaces no newcomer
    except (OSError, NotImplementedError):  # or the file system has no links
        if os.path.lexists(new):
            raise exists_error() from None
        os.rename(old, new)
    else:
        os.unlink(old)


def keep_as_old(
    path: str, most: int | None, is_parity: Callable[[str], bool] = lambda path: False
) -> str:
    """Give parity that is about to be replaced a second name, and return that.

    With `most` old copies there already, the latest makes way, if `is_parity` shows it to be ours.
    """
    first = path + OLD_SUFFIX
    if most and os.path.lexists(first) and is_parity(latest := f"{first}.{most}"):
        os.unlink(latest)
    for old in chain([first], (f"{first}.{number}" for number in count(2))):
        if not os.path.lexists(old):
            break
        if os.path.exists(old) and os.path.samefile(old, path):  # an earlier run got this far
            return old
    try:
        os.link(path, old, follow_symlinks=False)
    except (OSError, NotImplementedError):
        _copy_or_move(path, old)
    sync_folder(os.path.dirname(path))
    return old


def _copy_or_move(path: str, old: str) -> None:
    """A move would leave no parity at all if the run then failed, so it is the last resort."""
    with suppress(OSError), Source(path) as source:
        require_room(old, source.stat.st_size)
        with Output(old, source=source) as output:
            for chunk in source.chunks():
                output.write(chunk)
            return output.commit()
    move(path, old)


def exists_error(path: str | None = None) -> OSError:
    return refusal("exists", "exists already", path)


NOTHING_CHANGED = "; nothing was changed"
_EARLY_WRITEBACK = 1 << 20
_PAGE = 4096
_ZERO_PAGE = bytes(_PAGE)


class Output:
    """A file is written under a temporary name until `commit`; leaving without one removes it.

    `-` is stdout. Devices and FIFOs are written to as they are. A file takes its permissions
    from `source`, and can never be `source` itself. In a `sparse` file, zeros take no room.
    """

    def __init__(
        self,
        path: str,
        *,
        force: bool = False,
        source: Source | None = None,
        private: bool = False,
        sparse: bool = False,
    ) -> None:
        self.path, self.name = path, output_name(path)
        self._force, self._source = force, source
        self.temporary: str | None = None
        """Where the bytes lie until they are given their name."""
        with self._blamed():
            existing = os.fstat(1) if path == "-" else _stat(path)
            if existing and source and _holds_data(existing) and samestat(existing, source.stat):
                raise refusal("is-input", "the output is the input")
            if standard := 1 if path == "-" else _standard_stream(path, existing):
                self.fd = os.dup(standard)
            elif existing and stat.S_ISDIR(existing.st_mode):
                raise OSError(errno.EISDIR, "is a folder; name a file in it")
            elif not force and (_holds_data(existing) if existing else os.path.lexists(path)):
                raise exists_error()
            elif existing and not stat.S_ISREG(existing.st_mode):
                self.fd = open_device(path)
            else:
                self.temporary = self._create_temporary(existing, private)
        self.is_atomic = self.temporary is not None
        """Whether nothing shows until `commit`."""
        self._sparse = sparse and self.is_atomic

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, data: bytes | memoryview) -> None:
        view, done = memoryview(data), 0
        with self._blamed():
            position = os.lseek(self.fd, 0, os.SEEK_CUR) if self.is_atomic else 0
            for start, stop in _zero_pages(view, position) if self._sparse else ():
                write_all(self.fd, view[done:start])
                self.skip(stop - start)
                done = stop
            write_all(self.fd, view[done:])
            if self.is_atomic and len(view) >= _EARLY_WRITEBACK:
                evict(self.fd, position, len(view))  # so that the final sync has little left

    def skip(self, length: int) -> None:
        """Leave `length` zeros."""
        if self.is_atomic:
            with self._blamed():
                os.ftruncate(self.fd, os.lseek(self.fd, length, os.SEEK_CUR))
        else:
            for done in range(0, length, CHUNK):
                self.write(bytes(min(CHUNK, length - done)))

    def commit(self, like: os.stat_result | None = None, *, group: SyncGroup | None = None) -> None:
        """Sync, close, then rename. A `group` takes the file over, to sync and rename it later."""
        with self._blamed():
            if not self.is_atomic:
                kind = os.fstat(self.fd).st_mode
                if stat.S_ISBLK(kind):
                    sync(self.fd)
                elif stat.S_ISREG(kind):  # some file systems report a failed write only on close
                    os.close(os.dup(self.fd))
            elif group:
                group.files.append(self.finish(like, synced=False))
                self.temporary = None
            else:
                self.finish(like).rename()
                self.temporary = None
                sync_folder(os.path.dirname(self.path))

    def finish(self, like: os.stat_result | None = None, *, synced: bool = True) -> Finished:
        """Do all of `commit` but the rename. Leaving before that still removes the file.

        It takes the mode, owner and times of `like`, or else of the source.
        """
        assert self.temporary is not None
        if self.fd >= 0:
            with self._blamed():
                if like:
                    copy_metadata(self.fd, like, stat.S_IMODE(like.st_mode))
                elif self._source and self._source.is_file:
                    copy_metadata(self.fd, self._source.stat, self._source.stat.st_mode & 0o777)
                if synced:
                    sync(self.fd)
                fd, self.fd = self.fd, -1
                os.close(fd)  # where a network or a quota reports a failed write
        return Finished(self.temporary, self.path, self._force)

    def release(self) -> str:
        """Close it, and leave its temporary file to the caller, to sync, name or remove."""
        temporary, self.temporary = self.finish(synced=False).temporary, None
        return temporary

    def close(self) -> None:
        if self.temporary is not None:
            with suppress(FileNotFoundError):
                os.unlink(self.temporary)
            self.temporary = None
        if self.fd >= 0:
            fd, self.fd = self.fd, -1
            with suppress(OSError):  # what was to be kept has been through `commit`
                os.close(fd)

    def _create_temporary(self, replaced: os.stat_result | None, private: bool) -> str:
        temporary = scratch_beside(self.path)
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
            raise blamed_on(self.name, error) from None


def altered(found: os.stat_result, *, mode: int | None, mtime: int | None) -> os.stat_result:
    """`found` with other permissions or another mtime, as the `like` of an output."""
    mode = found.st_mode if mode is None else stat.S_IFMT(found.st_mode) | mode
    times = {"st_atime_ns": found.st_atime_ns, "st_mtime_ns": found.st_mtime_ns}
    return os.stat_result(
        (mode, *found[1:]), times | ({} if mtime is None else {"st_mtime_ns": mtime})
    )


def _zero_pages(data: memoryview, position: int) -> Iterator[tuple[int, int]]:
    """The stretches of `data`, written at `position`, that put only zeros in their pages."""
    first = -position % _PAGE
    start, stop = 0, min(first, len(data)) if _ZERO_PAGE.startswith(data[:first]) else 0
    for found in re.finditer(b"\0", bytes(data[first::_PAGE])):  # one byte rules out most pages
        at = first + found.start() * _PAGE
        if _ZERO_PAGE.startswith(data[at : at + _PAGE]):
            if at > stop:
                if stop > start:
                    yield start, stop
                start = at
            stop = min(at + _PAGE, len(data))
    if stop > start:
        yield start, stop


def _stat(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _holds_data(found: os.stat_result) -> bool:
    return stat.S_ISREG(found.st_mode) or stat.S_ISBLK(found.st_mode)


def _standard_stream(path: str, found: os.stat_result | None) -> int | None:
    """The descriptor behind a link such as /dev/stdout, which must never be replaced."""
    for fd in (1, 2) if found and os.path.islink(path) else ():
        with suppress(OSError):
            if found and samestat(found, os.fstat(fd)):
                return fd
    return None


def replacement_for(path: str, seen: os.stat_result) -> Output:
    """An output that will take the place of this file, and not of a link that leads to it."""
    is_sparse = room_taken(seen) < seen.st_size
    output = Output(os.path.realpath(path), force=True, private=True, sparse=is_sparse)
    output.name = path
    copy_attributes(path, output.fd)
    return output


def replace_unchanged(finished: Output, seen: os.stat_result) -> None:
    if has_changed(finished.path, seen):
        raise changed_error(finished.name)
    finished.commit()


def require_room(path: str, size: int) -> None:
    """Refuse an output that cannot fit, before any time is spent on it."""
    room = room_left(os.path.dirname(os.path.realpath(path)))
    if room is not None and room < size:
        cause = f"needs {format_size(size)}, but its disk has only {format_size(room)} free"
        raise OSError(errno.ENOSPC, cause + NOTHING_CHANGED, path)
