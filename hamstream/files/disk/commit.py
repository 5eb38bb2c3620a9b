"""Gives finished temporary files their names, once their bytes are on the disk."""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self

_FEW = 4


class Finished(NamedTuple):
    temporary: str
    path: str
    force: bool

    def rename(self) -> None:
        if not self.force:
            try:
                os.link(self.temporary, self.path)  # unlike a rename, this replaces no newcomer
                return
            except OSError:  # or the file system has no links
                if os.path.lexists(self.path):
                    raise exists_error() from None
        os.replace(self.temporary, self.path)

    def discard(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.temporary)


class Group:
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
        folders = {os.path.dirname(file.path) or "." for file in self.files}
        synced, failures = _sync_file_systems(folders), {}
        for number, file in enumerate(self.files):
            try:
                if not synced:
                    _sync(file.temporary)
                file.rename()
            except OSError as error:
                failures[number] = OSError(error.errno, error.strerror, file.path)
        for folder in folders:
            sync_folder(folder)
        return failures


def exists_error() -> OSError:
    return OSError(errno.EEXIST, "exists already; --force replaces it")


def sync_files(paths: Sequence[str]) -> dict[int, OSError]:
    """Returns what went wrong, by position. Many are synced at once, with all else on the disk."""
    failures = {}
    if len(paths) <= _FEW or not _sync_file_systems({os.path.dirname(p) or "." for p in paths}):
        for number, path in enumerate(paths):
            try:
                _sync(path)
            except PermissionError:  # its mode lets even its owner not read it
                os.sync()
            except OSError as error:
                failures[number] = error
    return failures


def sync_folder(folder: str) -> None:
    with suppress(OSError):  # not every file system can, and the file itself is safe
        _sync(folder or ".")


def _sync(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def _sync_file_systems(folders: set[str]) -> bool:
    """Whether Linux's syncfs has flushed all that holds these folders, without an error."""
    try:
        import ctypes

        for folder in {os.stat(folder).st_dev: folder for folder in folders}.values():
            fd = os.open(folder, os.O_RDONLY)
            try:
                if ctypes.CDLL(None).syncfs(fd):
                    return False
            finally:
                os.close(fd)
    except (ImportError, AttributeError, OSError):
        return False
    return True
