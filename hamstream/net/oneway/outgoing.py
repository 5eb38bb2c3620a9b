"""Finds the files of a batch, and the names under which they travel."""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hamstream.files.disk.walk import Exclusions, walk
from hamstream.oneway.wire.payloads import LONGEST_NAME, Stamp


class Outgoing(NamedTuple):
    path: str
    name: bytes
    size: int = 0
    """When it was found."""
    is_walked: bool = False
    """Only a link that the user named is followed."""
    folder: Stamp | None = None
    """Present if it is an empty folder."""


class Skipped(NamedTuple):
    """A link, a device or the like, met in a folder."""

    path: str


def stamp_of(found: os.stat_result) -> Stamp:
    return Stamp(found.st_mode & 0o777, found.st_mtime_ns)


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
    """A folder is made by the names of its files, so only an empty one travels itself."""
    top = wire_name(root)
    empty = {"": Outgoing(root, top + b"/", folder=stamp_of(found))}
    for entry in walk(root, exclusions):
        if isinstance(entry, OSError):
            empty = {key: kept for key, kept in empty.items() if kept.path != entry.filename}
            yield entry
        elif entry.is_file or entry.is_folder:
            empty.pop(os.path.dirname(entry.relative), None)
            name = os.path.join(top, os.fsencode(entry.relative))
            if entry.is_file:
                yield Outgoing(entry.path, name, entry.stat.st_size, is_walked=True)
            else:
                folder = stamp_of(entry.stat)
                empty[entry.relative] = Outgoing(entry.path, name + b"/", folder=folder)
        else:
            yield Skipped(entry.path)
    yield from empty.values()


def _within_limit(found: Outgoing | Skipped | OSError) -> Outgoing | Skipped | OSError:
    if isinstance(found, Outgoing) and len(found.name) > LONGEST_NAME:
        return OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), found.path)
    return found
