"""Getting past the system's caches: writes that reach the medium, and reads that come from it."""

import errno
import fcntl
import os
import resource
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EROFS)
# Linux writes a changed page back within about half a minute.
_MAY_BE_UNWRITTEN_NS = 120 * 10**9
_FRESH_FILES_A_SYNC = 32
_CLOCK_TICK_NS = 10**7  # a file's ctime may lag the clock by this much
# On others, FUSE among them, syncfs returns before the data is on the medium.
_HONOUR_SYNCFS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "tmpfs", "overlay", "zfs"}
# These have a cache of their own, or a server's, behind the one that a program can empty.
_CACHE_AGAIN = ("fuse", "zfs", "nfs", "cifs", "smb")
_FEW = 4
_WAIT_FOR_WRITES = 7  # sync_file_range: wait, write, and wait again

_fresh_files = count(1)
_written_back: dict[int, int] = {}
"""By device, a time before which all that was written is on the medium."""


def sync(fd: int) -> None:
    if full := getattr(fcntl, "F_FULLFSYNC", None):  # on macOS, fsync stops at the drive's cache
        try:
            fcntl.fcntl(fd, full)
            return
        except OSError as error:
            if error.errno not in (*_CANNOT_SYNC, errno.ENOTTY):
                raise
    os.fsync(fd)


def sync_folder(folder: str) -> None:
    """Make the names in a folder last, if its file system can."""
    try:
        _on_path(sync, folder or ".")
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def sync_files(paths: Sequence[str]) -> dict[int, OSError]:
    """Returns what went wrong, by position. Many are synced at once, with all else on the disk."""
    failures, flushed = {}, dict[int, bool]()

    def sync_one(fd: int) -> None:
        if (device := os.fstat(fd).st_dev) not in flushed:
            flushed[device] = len(paths) > _FEW and _sync_file_system(fd, device)
        (_raise_write_errors if flushed[device] else sync)(fd)

    for number, path in enumerate(paths):
        try:
            _on_path(sync_one, path)
        except PermissionError:  # its mode lets even its owner not read it
            os.sync()
        except OSError as error:
            failures[number] = error
    return failures


def may_be_unwritten(found: os.stat_result) -> bool:
    """Whether a file has changed so lately that some of it may be only in the cache."""
    return time.time_ns() - found.st_ctime_ns < _MAY_BE_UNWRITTEN_NS


def bypass_cache(fd: int, found: os.stat_result) -> None:
    """Make the reads that follow come from the medium."""
    _write_back(fd, found)
    if no_cache := getattr(fcntl, "F_NOCACHE", None):
        with suppress(OSError):
            fcntl.fcntl(fd, no_cache, 1)
    evict(fd)


def cache_in_the_way(path: str) -> str | None:
    """The name of what may answer a read from its own memory, whatever `bypass_cache` does."""
    if not hasattr(os, "posix_fadvise"):
        return "this system"
    with suppress(OSError):
        kind = _file_system_type(os.stat(path).st_dev) or ""
        return f"its file system ({kind})" if kind.startswith(_CACHE_AGAIN) else None
    return None


def _write_back(fd: int, found: os.stat_result) -> None:
    """A page cannot leave the cache until it is written. Many fresh files share one sync."""
    now = time.time_ns()
    if not may_be_unwritten(found) or found.st_ctime_ns < _written_back.get(found.st_dev, 0):
        return
    if next(_fresh_files) % _FRESH_FILES_A_SYNC == 0 and _sync_file_system(fd, found.st_dev):
        _written_back[found.st_dev] = now - _CLOCK_TICK_NS
        return
    with suppress(OSError):
        os.fsync(fd)


def blocks_read() -> int:
    """How much this process has had from disks so far. Memory and networks add nothing."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_inblock


def evict(fd: int, offset: int = 0, length: int = 0) -> None:
    """Drop a range from the cache, or all of the file. Pages not yet written start on their way."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(fd, offset, length, os.POSIX_FADV_DONTNEED)


def _on_path(act: Callable[[int], None], path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        act(fd)
    finally:
        os.close(fd)


def _sync_file_system(fd: int, device: int) -> bool:
    try:
        return _file_system_type(device) in _HONOUR_SYNCFS and not _libc().syncfs(fd)
    except (ImportError, AttributeError, OSError):
        return False


def _raise_write_errors(fd: int) -> None:
    """syncfs tells only one process of a failed write, and before Linux 5.8, none."""
    import ctypes

    if _libc().sync_file_range(fd, ctypes.c_int64(0), ctypes.c_int64(0), _WAIT_FOR_WRITES):
        code = ctypes.get_errno()
        if code not in _CANNOT_SYNC:
            raise OSError(code, os.strerror(code))


@cache
def _libc() -> Any:
    import ctypes  # slow to load

    return ctypes.CDLL(None, use_errno=True)


@cache
def _file_system_type(device: int) -> str | None:
    number = f"{os.major(device)}:{os.minor(device)}"
    with open("/proc/self/mountinfo", errors="replace") as mounts:
        lines = (fields for fields in map(str.split, mounts) if fields[2] == number)
        return next((fields[fields.index("-", 6) + 1] for fields in lines), None)
