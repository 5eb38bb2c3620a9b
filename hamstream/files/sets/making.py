"""Makes files, folders and links as the entries of a set describe them."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from hamstream.codec import Buffer
from hamstream.files.disk.output import Output, copy_metadata
from hamstream.sets.index import Entry


def metadata(entry: Entry, vouching_uid: int) -> os.stat_result:
    """A set can claim any mode, so it gives no setuid or setgid bit that its owner could not."""
    mode = entry.mode
    if entry.is_file and not all(uid in (0, entry.uid) for uid in (vouching_uid, os.geteuid())):
        mode &= ~stat.S_ISUID
    if entry.is_file and vouching_uid not in (0, os.geteuid()):
        mode &= ~stat.S_ISGID
    times = {"st_atime_ns": entry.mtime, "st_mtime_ns": entry.mtime}
    return os.stat_result((mode, 0, 0, 1, entry.uid, entry.gid, entry.size, 0, 0, 0), times)


def fill(output: Output, pieces: Iterable[tuple[int, Buffer]]) -> None:
    for _, data in pieces:
        output.write(memoryview(data))


def open_up(folder: str) -> int | None:
    """Archives are often kept read-only. Returns the mode to put back, if this has changed it."""
    with suppress(OSError):
        if not (mode := stat.S_IMODE(os.stat(folder).st_mode)) & stat.S_IWUSR:
            os.chmod(folder, mode | stat.S_IWUSR)
            return mode
    return None


def make_link(path: str, entry: Entry) -> None:
    os.symlink(entry.target, path)
    with suppress(OSError, OverflowError, NotImplementedError):
        os.utime(path, ns=(entry.mtime, entry.mtime), follow_symlinks=False)
        os.chown(path, entry.uid, entry.gid, follow_symlinks=False)


def make_folder(path: str, entry: Entry) -> None:
    """Its owner can write in it until it is settled, once all that it holds is there."""
    os.mkdir(path, 0o700)
    settle_folder(path, entry._replace(mode=entry.mode | 0o700))


def settle_folder(path: str, entry: Entry) -> None:
    """Give it the entry's owner, mode and mtime, as far as the user's rights allow."""
    with suppress(OSError):
        fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            copy_metadata(fd, metadata(entry, 0), stat.S_IMODE(entry.mode))
        finally:
            os.close(fd)
