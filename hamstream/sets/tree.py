"""The folder or the file that a set protects, as it was when it was walked."""

import errno
import os
import stat
from collections.abc import Iterable
from os.path import dirname
from typing import Self

from hamstream.disk import walk
from hamstream.disk.names import (
    UNDO_SUFFIX,
    is_temporary,
    remove_abandoned,
    remove_abandoned_in,
    set_that_left,
)
from hamstream.disk.source import Source, changed_error, fingerprint
from hamstream.sets.format.index import Entry, shared

_MOST_CACHED = 1 << 30


class Tree:
    """No link below the root is followed. A file that has changed since the walk is an error."""

    def __init__(
        self,
        root: str,
        exclusions: walk.Exclusions,
        own: Iterable[str],
        known: Iterable[Entry] = (),
        *,
        cached: bool = True,
    ) -> None:
        """`own` are the paths of files to pass over, with their undo records and old copies.

        Entries that are `known` already are not held in memory a second time.
        """
        self.root, self._cached = root, cached
        self.entries: dict[str, Entry] = {}
        """By name, with the root first, and every folder before what it holds."""
        self.errors: dict[str, OSError] = {}
        """By name, for what could not be walked."""
        self.own: set[str] = set()
        self._temporaries: list[str] = []
        self.excluded = self.special = 0
        self._is_rereading = False
        self._stamps: dict[str, int] = {}
        self._open: tuple[str, Source] | None = None
        found = os.stat(root)
        if not (stat.S_ISDIR(found.st_mode) or stat.S_ISREG(found.st_mode)):
            raise OSError(errno.EINVAL, "a set protects a folder or an ordinary file", root)
        self._known = {entry.name: entry for entry in known}
        self._add("", found)
        if self.is_folder:
            self._walk(exclusions, own)
        self._known.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @property
    def is_folder(self) -> bool:
        return self.entries[""].is_folder

    def begin_rereading(self) -> None:
        """From now on, checksums judge what is read, so a log that grows meanwhile can still serve.

        The medium has been read by now, so data that is no burden to the cache may stay in it.
        """
        self._close()
        self._is_rereading = True
        self._cached |= sum(entry.size for entry in self.entries.values()) <= _MOST_CACHED

    def remove_temporaries(self, set_path: str) -> None:
        """What a killed run has left, in the tree and beside the set."""
        remove_abandoned(self._temporaries)
        for path in {set_path, *[self.root] * (not self.is_folder)}:
            remove_abandoned_in(dirname(os.path.realpath(path)))

    def path(self, name: str) -> str:
        return os.path.join(self.root, name) if name else self.root

    def locate(self, folder: str) -> str:
        """The real path of a folder. Raises OSError if a link has been put on the way to it."""
        return real_path_within(self.root, folder)

    def error_above(self, name: str) -> OSError | None:
        """What kept the walk from reaching this name."""
        while self.errors and name and name not in self.entries:
            if error := self.errors.get(name) or self.errors.get(name := dirname(name)):
                return error
        return None

    def open(self, name: str) -> Source:
        source = self._open_as_it_is(name)
        if hash(fingerprint(source.stat)) != self._stamps[name]:
            source.__exit__()
            raise changed_error(source.name)
        return source

    def read(self, name: str, offset: int, length: int) -> tuple[bytes, int]:
        """The bytes, fewer only at the end, and how many of them the disk would not give."""
        if not self._open or self._open[0] != name:
            self._close()
            self._open = name, (self._open_as_it_is if self._is_rereading else self.open)(name)
        data, holes = self._open[1].read_at(offset, length)
        return data, sum(hole.length for hole in holes) if holes else 0

    def has_changed(self, name: str) -> bool:
        try:
            found = os.stat(self.path(name), follow_symlinks=not name)
        except (FileNotFoundError, NotADirectoryError):
            return True
        return hash(fingerprint(found)) != self._stamps[name]

    def _walk(self, exclusions: walk.Exclusions, own: Iterable[str]) -> None:
        real = os.path.realpath(self.root)
        for path in own:
            parent, last = os.path.split(path)  # it may be named by a link, which is ours too
            for place in os.path.realpath(path), os.path.join(os.path.realpath(parent), last):
                self.own |= {os.path.relpath(place + end, real) for end in ("", UNDO_SUFFIX)}

        def leaves_out(entry: walk.WalkEntry) -> bool:
            if set_that_left(entry.relative) in self.own:
                return True
            if is_temporary(entry.relative):
                self._temporaries.append(entry.path)
                return True
            self.excluded += (is_excluded := exclusions(entry))
            return is_excluded

        for found in walk.walk(self.root, leaves_out, housekeeping=True):
            if isinstance(found, OSError):
                name = os.path.relpath(found.filename or self.root, self.root)
                self.errors["" if name == "." else name] = found
            else:
                self._add(found.relative, found.stat)

    def _add(self, name: str, found: os.stat_result) -> None:
        mode, size, target = found.st_mode, 0, ""
        if stat.S_ISREG(mode):
            size = found.st_size
        elif stat.S_ISLNK(mode):
            target = os.readlink(self.path(name))
        elif not stat.S_ISDIR(mode):
            self.special += 1
            return
        entry = Entry(
            name, *shared(mode, found.st_uid, found.st_gid), size, found.st_mtime_ns, target
        )
        if (known := self._known.get(name)) == entry:
            entry = known
        self.entries[entry.name] = entry
        if entry.is_file:
            self._stamps[entry.name] = hash(fingerprint(found))

    def _open_as_it_is(self, name: str) -> Source:
        return Source(self.path(name), forgiving=True, cached=self._cached, follow=not name)

    def _close(self) -> None:
        if self._open:
            self._open[1].__exit__()
            self._open = None


def real_path_within(root: str, name: str) -> str:
    """Raises OSError unless `name` leads straight down from `root`, through no link."""
    path = os.path.join(os.path.realpath(root), *[name] * bool(name))
    if name.startswith("/") or os.path.realpath(path) != path:
        cause = "a link or `..` is on the way to it, and is not followed"
        raise OSError(errno.ELOOP, cause, os.path.join(root, name))
    return path
