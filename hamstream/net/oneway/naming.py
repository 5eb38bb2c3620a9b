"""Gives a file the name that came with it, as far as that is safe.

Every step is taken from an open folder and follows no link, so nothing that is in the inbox, or
is put there meanwhile, can lead out of it.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count

from hamstream.files.disk.names import SCRATCH_PREFIX

_LONGEST_PART = 255
_FOLDER = os.O_RDONLY | os.O_DIRECTORY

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
    fd, path, is_new = os.open(root, _FOLDER), b"", False
    try:
        for part in parts:
            inner, name, is_new = _enter(fd, part)
            os.close(fd)
            fd, path = inner, os.path.join(path, name)
        yield fd, path, is_new
    finally:
        os.close(fd)


def place(temporary: str, root: str, parts: list[bytes], may_replace: MayReplace) -> bytes:
    """Give `temporary` a name, and return its path from `root`. It may keep the old one too."""
    with entered(root, parts[:-1]) as (folder, within, _):
        for name in _numbered(parts[-1]):
            path = os.path.join(within, name)
            try:
                found = os.lstat(name, dir_fd=folder)
            except FileNotFoundError:
                if _claim(temporary, folder, name):
                    break
            else:
                is_plain = stat.S_ISREG(found.st_mode) or stat.S_ISLNK(found.st_mode)
                if is_plain and name == parts[-1] and may_replace(path, found):
                    os.rename(temporary, name, dst_dir_fd=folder)
                    break
    return path


def _enter(parent: int, part: bytes) -> tuple[int, bytes, bool]:
    """A name that a file or a link has is taken, so the folder gets a number."""
    names = _numbered(part)
    while True:
        name, is_new = next(names), False
        with suppress(FileExistsError):
            os.mkdir(name, dir_fd=parent)
            is_new = True
        try:
            return os.open(name, _FOLDER | os.O_NOFOLLOW, dir_fd=parent), name, is_new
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


def _numbered(part: bytes) -> Iterator[bytes]:
    return (_fitted(part, b".%d" % number if number else b"") for number in count())


def _fitted(part: bytes, suffix: bytes) -> bytes:
    return part[: _LONGEST_PART - len(suffix)] + suffix
