"""Writes into a file where it lies, keeps its mtime, and notices any other writer."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from bitarray import bitarray
from xxhash import xxh3_64_hexdigest

from hamstream.disk.names import SCRATCH_PREFIX
from hamstream.disk.output import Output
from hamstream.disk.source import Source, changed_error, fingerprint, has_changed
from hamstream.result import blamed_on
from hamstream.system.caches import sync
from hamstream.system.files import lock, set_mode, unlock, user_id, write_some_at

# The note is touched before each write. So the file's last stamp is from the write before that,
# or from just after it, on even the coarsest clock.
_STAMPED_WITHIN_NS = range(-3600 * 10**9, 2_500_000_000)


class InPlace:
    """A write moves the mtime, which would make any damage that is left look like an edit.

    So `mtime` is put back on leaving, and a note beside the file holds it meanwhile in case of a
    kill. If another program has written too, the mtime stays moved, as the mark of that edit.
    """

    def __init__(self, source: Source, mtime: int) -> None:
        self._source, self._fd = source, source.fd
        self._mtime, self._mode = mtime, stat.S_IMODE(source.stat.st_mode)
        self._disturbed = False
        _reopen_for_writing(source)
        self._latest = os.fstat(self._fd)
        self._note = _leave_note(source, mtime) if source.is_file else ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._blamed():
            try:
                is_ours = self._source.is_file and not self.is_disturbed()
                if is_ours and not self._restore_metadata():
                    self._keep_note()
                else:
                    with suppress(OSError):
                        os.unlink(self._note)
                sync(self._fd)
            finally:
                unlock(self._fd)

    def settle(self, mtime: int, mode: int) -> None:
        """Leave the file with these, and not with those that it had."""
        self._mtime, self._mode = mtime, mode

    def write(self, offset: int, old: bytes, new: bytes) -> None:
        """Write `new` over `old`, sparing the ends that they have in common."""
        start, stop = _changed_part(old, new)
        while start < stop:
            with self._ours():
                start += write_some_at(self._fd, offset + start, memoryview(new)[start:stop])

    def resize(self, size: int) -> None:
        with self._ours():
            os.ftruncate(self._fd, size)

    def give_way(self) -> OSError:
        """Take it that another program has written, and return the error that says so."""
        self._disturbed = True
        return changed_error(self._source.name)

    def is_disturbed(self) -> bool:
        """Whether the file has been written to, or replaced, since the last write made here."""
        self._disturbed |= has_changed(self._source.path, self._latest)
        return self._disturbed

    @contextmanager
    def _ours(self) -> Iterator[None]:
        with suppress(OSError):
            os.utime(self._note, follow_symlinks=False)
        with self._blamed():
            try:
                yield
            finally:
                self._latest = os.fstat(self._fd)

    def _restore_metadata(self) -> bool:
        try:
            if stat.S_IMODE(self._latest.st_mode) != self._mode:  # a write drops setuid
                set_mode(self._fd, self._mode)
            os.utime(self._fd, ns=(self._source.stat.st_atime_ns, self._mtime))
        except PermissionError:  # only its owner may
            return False
        return True

    def _keep_note(self) -> None:
        """It then stands for the file's mtime as that is now, and for no later one."""
        stamp = self._latest.st_mtime_ns - _STAMPED_WITHIN_NS[-1]
        with suppress(OSError):
            os.utime(self._note, ns=(stamp, stamp), follow_symlinks=False)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise blamed_on(self._source.name, error) from None


def settled_mtime(source: Source) -> int:
    """The file's mtime, unless it is only the mark of a repair that was killed."""
    return mtime_before_repair(source.path, source.stat)


def mtime_before_repair(path: str, found: os.stat_result) -> int:
    for note in _note_paths(path, found):
        with suppress(OSError, ValueError):
            if found.st_mtime_ns - (seen := os.lstat(note)).st_mtime_ns in _STAMPED_WITHIN_NS:
                return int(_read_note(note, seen))
    return found.st_mtime_ns


def has_note(path: str, found: os.stat_result) -> bool:
    """Whether a repair of this file was killed, and has yet to be tidied up after."""
    return any(map(os.path.lexists, _note_paths(path, found)))


def _note_paths(path: str, found: os.stat_result) -> tuple[str, str]:
    """A link, and a file for where there are no links. Those disks have no lasting inodes."""
    folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
    start = os.path.join(folder, SCRATCH_PREFIX)
    return f"{start}{found.st_ino}.mtime", f"{start}0-{xxh3_64_hexdigest(os.fsencode(name))}.mtime"


def _leave_note(source: Source, mtime: int) -> str:
    """Returns its path. One that a killed repair has left holds the same, and stays."""
    link, file = _note_paths(source.path, source.stat)
    with suppress(OSError):  # a folder that is read-only must not stop the repair
        if not os.path.lexists(file):
            os.symlink(str(mtime), link)  # a link is made in one step
    if os.path.lexists(link):
        return link
    with suppress(OSError), Output(file, force=True) as note:
        note.write(b"%d" % mtime)
        note.commit()
    return file


def _read_note(note: str, seen: os.stat_result) -> str | bytes:
    if stat.S_ISLNK(seen.st_mode):
        return os.readlink(note)
    with Source(note, follow=False) as source:
        return source.read(0, 32)


def _changed_part(old: bytes, new: bytes) -> tuple[int, int]:
    if len(old) != len(new):
        return 0, len(new)
    flips = bitarray(buffer=old) ^ bitarray(buffer=new)
    return (flips.find(1) // 8, flips.find(1, right=True) // 8 + 1) if flips.any() else (0, 0)


def _reopen_for_writing(source: Source) -> None:
    """On SMB a lock bars every other descriptor, so the source's own is made to write too."""
    if source.has_changed():
        raise changed_error(source.name)
    try:
        fd = os.open(source.path, os.O_RDWR)
    except PermissionError:
        if source.stat.st_uid != user_id():
            raise
        mode = stat.S_IMODE(source.stat.st_mode)  # archives are often kept read-only
        set_mode(source.fd, mode | stat.S_IWUSR)
        try:
            fd = os.open(source.path, os.O_RDWR)
        finally:
            set_mode(source.fd, mode)
    try:
        if fingerprint(os.fstat(fd))[:-1] != fingerprint(source.stat)[:-1]:  # chmod moves the ctime
            raise changed_error(source.name)
        os.dup2(fd, source.fd, inheritable=False)
    finally:
        os.close(fd)
    if not lock(source.fd, wait=False):
        raise OSError(errno.EWOULDBLOCK, "another program has it locked", source.name)
