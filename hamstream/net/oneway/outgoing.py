"""Finds the files of a batch, and the names under which they travel."""

import errno
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import walk
from hamstream.oneway.wire.payloads import LONGEST_NAME, Stamp


class Outgoing(NamedTuple):
    path: str
    name: bytes
    folder: Stamp | None = None
    """Present if it is an empty folder."""

    def open(self) -> Source:
        return Source(self.path)


def stamp_of(found: os.stat_result) -> Stamp:
    return Stamp(found.st_mode & 0o777, found.st_mtime_ns)


def wire_name(path: str) -> bytes:
    """The last step of `path`. Stdin has no name."""
    return b"" if path == "-" else os.fsencode(os.path.basename(os.path.abspath(path)))


def find(
    paths: Sequence[str], *, recursive: bool, excluded: Sequence[str]
) -> Iterator[Outgoing | OSError]:
    for path in paths:
        if path == "-" or not (recursive and os.path.isdir(path)):
            yield Outgoing(path, wire_name(path))
            continue
        for found in walk(path):
            if isinstance(found, OSError):
                yield found
                continue
            if not found.is_file:
                continue
            name = os.path.join(wire_name(path), os.fsencode(found.relative))
            if len(name) > LONGEST_NAME:
                yield OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), found.path)
            else:
                yield Outgoing(found.path, name)
