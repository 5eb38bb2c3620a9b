"""Finds the files of a batch, and the names under which they travel."""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from hamstream.files.disk.names import is_housekeeping
from hamstream.files.disk.walk import Exclusions, WalkEntry, walk
from hamstream.oneway.wire.payloads import LONGEST_NAME, FileAttributes

_OPEN_TO_ALL = 0o055


class Outgoing(NamedTuple):
    path: str
    name: bytes
    size: int = 0
    """When it was found."""
    is_walked: bool = False
    """Only a link that the user named is followed."""
    folder: FileAttributes | None = None
    """Present if it is a folder."""


class Skipped(NamedTuple):
    """Something in a folder that does not travel."""

    path: str
    why: str


def stamp_of(found: os.stat_result) -> FileAttributes:
    return FileAttributes(found.st_mode & 0o777, found.st_mtime_ns)


def wire_name(path: str) -> bytes:
    """The last step of `path`. Stdin has no name."""
    return b"" if path == "-" else os.fsencode(os.path.basename(os.path.abspath(path)))


def find(
    paths: Sequence[str], exclusions: Exclusions, *, recursive: bool
) -> Iterator[Outgoing | Skipped | OSError]:
    for path in paths:
        try:
            found = os.fstat(0) if path == "-" else os.stat(path)
        except OSError as error:
            yield error
            continue
        if path == "-" or not stat.S_ISDIR(found.st_mode):
            yield Outgoing(path, wire_name(path), found.st_size)
        elif recursive:
            yield from map(_within_limit, _below(path, found, exclusions))
        else:
            yield OSError(errno.EISDIR, "is a folder; -r sends what it holds", path)


def _below(
    root: str, found: os.stat_result, exclusions: Exclusions
) -> Iterator[Outgoing | Skipped | OSError]:
    """A folder is made by the names of its files, so only an empty or private one travels."""
    top = wire_name(root)
    empty: dict[str, Outgoing] = {}
    for entry in chain([WalkEntry(root, "", found)], walk(root, exclusions, housekeeping=True)):
        if isinstance(entry, OSError):
            empty = {key: kept for key, kept in empty.items() if kept.path != entry.filename}
            yield entry
        elif not (entry.is_file or entry.is_folder):
            yield Skipped(entry.path, "only files and folders are sent")
        elif entry.is_file and is_housekeeping(os.path.basename(entry.path)):
            yield Skipped(entry.path, "hamstream's own files are sent only if you name them")
        else:
            empty.pop(os.path.dirname(entry.relative), None)
            name = os.path.join(top, os.fsencode(entry.relative))
            if entry.is_file:
                yield Outgoing(entry.path, name, entry.stat.st_size, is_walked=True)
                continue
            folder = Outgoing(entry.path, name.rstrip(b"/") + b"/", folder=stamp_of(entry.stat))
            if entry.stat.st_mode & _OPEN_TO_ALL == _OPEN_TO_ALL:
                empty[entry.relative] = folder
            else:
                yield folder  # ahead of its files
    yield from empty.values()


def _within_limit(found: Outgoing | Skipped | OSError) -> Outgoing | Skipped | OSError:
    if isinstance(found, Outgoing) and len(found.name) > LONGEST_NAME:
        return OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), found.path)
    return found
