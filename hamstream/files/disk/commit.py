"""Gives finished temporary files their names, once their bytes are on the medium."""

import errno
import os
from contextlib import suppress
from itertools import count
from typing import NamedTuple, Self

from hamstream.files.disk.medium import sync_files, sync_folder
from hamstream.files.disk.names import OLD_SUFFIX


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
        return {n: OSError(e.errno, e.strerror, self.files[n].path) for n, e in failures.items()}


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


def keep_as_old(path: str) -> str:
    """Give a file that is about to be replaced a second name, and return that."""
    for number in count(1):
        old = path + OLD_SUFFIX + f".{number}" * (number > 1)
        if not os.path.lexists(old):
            break
        if os.path.exists(old) and os.path.samefile(old, path):  # an earlier run got this far
            return old
    try:
        os.link(path, old, follow_symlinks=False)
    except (OSError, NotImplementedError):
        move(path, old)
    sync_folder(os.path.dirname(path))
    return old


def exists_error() -> OSError:
    return OSError(errno.EEXIST, "exists already; --force replaces it")
