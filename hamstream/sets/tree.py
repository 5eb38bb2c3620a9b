"""The folder or the file that a set protects, as it was when it was walked."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from os.path import dirname
from typing import Self

from hamstream.disk.names import (
    JOURNAL_SUFFIX,
    UNDO_SUFFIX,
    is_temporary,
    remove_abandoned,
    remove_abandoned_in,
    set_that_left,
)
from hamstream.disk.patterns import Exclusions
from hamstream.disk.source import CHUNK, Source, changed_error, fingerprint
from hamstream.disk.walk import WalkEntry, is_block_device, place_of, walk
from hamstream.sets.budget import Budget
from hamstream.sets.format.index import Entry, says_the_same, shared
from hamstream.sets.setfile import SetFile
from hamstream.system.files import list_folder

_MOST_CACHED = 1 << 30
_FOLDERS_A_TASK = 64
_look = attrgetter("st_mode", "st_uid", "st_gid", "st_size", "st_mtime_ns")  # as in an Entry
_WORTH_OF_A_NAME = 256  # bytes that could be hashed in the same time


@dataclass(eq=False, repr=False)
class Tree:
    """No link below the root is followed. A file that has changed since the walk is an error."""

    root: str
    entries: dict[str, Entry]
    """By name, with the root first, and every folder before what it holds."""
    errors: dict[str, OSError]
    """What could not be walked, by name."""
    own: set[str]
    """The names of the files that were passed over because this run writes them."""
    exclusions: Exclusions
    excluded: int
    special: int
    """How many sockets, pipes and devices were left out."""
    stamps: dict[str, int]
    """For each file, a number that changes when it is written to."""
    _temporaries: list[str]
    _cached: bool
    _is_rereading: bool = False
    _open: tuple[str, Source] | None = None
    _held: dict[str, bytes] = field(default_factory=dict)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @property
    def is_folder(self) -> bool:
        return self.entries[""].is_folder

    @property
    def is_device(self) -> bool:
        return not self.is_folder and is_block_device(self.root)

    def begin_rereading(self) -> None:
        """From now on, checksums judge what is read, so a log that grows meanwhile can still serve.

        The medium has been read by now, so data that is no burden to the cache may stay in it.
        """
        self._close()
        self._is_rereading = True
        self._cached |= sum(entry.size for entry in self.entries.values()) <= _MOST_CACHED

    @contextmanager
    def tidied(self, set_path: str) -> Iterator[None]:
        """Remove what a killed run has left, in the tree and beside the set.

        What takes room goes first. A file's second name goes last, or the file would seem changed.
        """

        def remove(*, linked: bool) -> None:
            remove_abandoned(self._temporaries, linked=linked)
            for path in [set_path] if self.is_folder else [set_path, self.root]:
                remove_abandoned_in(dirname(os.path.realpath(path)), linked=linked)

        remove(linked=False)
        yield
        remove(linked=True)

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
        if hash(fingerprint(source.stat)) != self.stamps[name]:
            source.__exit__()
            raise changed_error(source.name)
        return source

    def read(self, name: str, offset: int, length: int) -> tuple[bytes, int]:
        """The bytes, fewer only at the end, and how many of them the disk would not give."""
        if name in self._held:
            return self._held[name][offset : offset + length], 0
        if not self._open or self._open[0] != name:
            self._close()
            self._open = name, (self._open_as_it_is if self._is_rereading else self.open)(name)
        data, holes = self._open[1].read_at(offset, length)
        return data, sum(hole.length for hole in holes) if holes else 0

    def chunks(self, name: str) -> Iterator[bytes]:
        """All of a file. Raises OSError, at the latest at its end, unless that is one version."""
        for offset in range(0, size := self.entries[name].size, CHUNK):
            yield self.read_exactly(name, offset, min(CHUNK, size - offset))
        if name not in self._held and self.has_changed(name):
            raise changed_error(self.path(name))

    def read_exactly(self, name: str, offset: int, length: int) -> bytes:
        data, unreadable = self.read(name, offset, length)
        if unreadable:
            raise OSError(errno.EIO, os.strerror(errno.EIO), self.path(name))
        if len(data) < length:
            raise changed_error(self.path(name))
        return data

    def hold(self, names: Iterable[str], room: int) -> None:
        """Keep files that will be read several times in memory, as far as they fit."""
        for name in names:
            if 0 < (size := self.entries[name].size) <= room:
                with suppress(OSError):  # which the next read will meet again
                    self._held[name], room = b"".join(self.chunks(name)), room - size

    def emptied(self) -> "Tree":
        """The same root, as if nothing were in it."""
        return Tree(self.root, {}, {}, set(), self.exclusions, 0, 0, {}, [], True)

    def has_changed(self, name: str) -> bool:
        try:
            found = os.stat(self.path(name), follow_symlinks=not name)
        except (FileNotFoundError, NotADirectoryError):
            return True
        return hash(fingerprint(found)) != self.stamps[name]

    def _open_as_it_is(self, name: str) -> Source:
        source = Source(self.path(name), forgiving=True, cached=self._cached, follow=not name)
        source.end_at(self.entries[name].size)
        return source

    def _close(self) -> None:
        if self._open:
            self._open[1].__exit__()
            self._open = None


def walk_tree(
    root: str,
    exclusions: Exclusions,
    own: Iterable[str],
    known: Mapping[str, Entry],
    *,
    cached: bool,
) -> Tree:
    """`own` are the paths of files to pass over, with their journals, undo records and old copies.

    Entries that are `known` already are not held in memory a second time.
    """
    top = os.stat(root)
    if not any(is_kind(top.st_mode) for is_kind in (stat.S_ISDIR, stat.S_ISREG, stat.S_ISBLK)):
        raise OSError(errno.EINVAL, "a set protects a folder, a file or a block device", root)
    is_folder = stat.S_ISDIR(top.st_mode)
    own_names = _names_within(root, own) if is_folder else set()
    entries, errors, stamps = dict[str, Entry](), dict[str, OSError](), dict[str, int]()
    temporaries, excluded, special = [], 0, 0

    def leaves_out(found: WalkEntry) -> bool:
        nonlocal excluded
        if set_that_left(found.relative) in own_names:
            return True
        if is_temporary(found.relative):
            temporaries.append(found.path)
            return True
        excluded += (is_excluded := exclusions.matches(found.relative, is_folder=found.is_folder))
        return is_excluded

    def is_as_known(name: str, found: os.stat_result) -> bool:
        entry = known.get(name)
        if not entry or entry[1:6] != _look(found) or not entry.size or name in own_names:
            return False
        entries[entry.name], stamps[entry.name] = entry, hash(fingerprint(found))
        return True

    takes = is_as_known if known and exclusions.spared is known else None
    below = walk(root, leaves_out, housekeeping=True, takes=takes) if is_folder else ()
    for found in chain([WalkEntry(root, "", top)], below):
        if isinstance(found, OSError):
            name = os.path.relpath(found.filename or root, root)
            errors["" if name == "." else name] = found
        elif entry := _entry_for(found):
            if (same := known.get(entry.name)) == entry:
                entry = same
            entries[entry.name] = entry
            if entry.is_file:
                stamps[entry.name] = hash(fingerprint(found.stat))
        else:
            special += 1
    return Tree(
        root, entries, errors, own_names, exclusions, excluded, special, stamps, temporaries, cached
    )


def tree_of(
    stored: SetFile, root: str, own: Iterable[str], *, cached: bool, exclude: Iterable[str] = ()
) -> Tree:
    """Walk a root with the exclusions of its set, and any more."""
    known = stored.listing.entries
    tree = walk_tree(root, stored.exclusions(exclude), [stored.path, *own], known, cached=cached)
    if tree.is_device and known[""].is_file:  # a disc is longer than the image that was burnt on it
        tree.entries[""] = known[""]._replace(size=min(known[""].size, tree.entries[""].size))
    return tree


def tree_as_listed(stored: SetFile, root: str, budget: Budget) -> Tree | None:
    """The tree without any stamps, if it is just as the set lists it. That is most nights.

    Nothing is kept of what is seen, so workers can share the folders.
    """
    known, exclusions = stored.listing.entries, stored.exclusions()
    folders = [name for name, entry in known.items() if not entry.size and entry.is_folder]
    own, counts = _names_within(root, [stored.path, *budget.job.own_files]), list[int]()

    def count_known(first: int) -> int:
        """Gives -1 at the first thing that is not as it is listed."""
        count = 0
        for folder in folders[first : first + _FOLDERS_A_TASK]:
            prefix, path = folder and f"{folder}/", os.path.join(root, folder)
            for last, found in list_folder(path):
                if isinstance(found, OSError):
                    return -1
                entry = known.get(name := prefix + last)
                if entry and entry[1:6] == _look(found) and not entry.target:
                    count += 1
                elif now := _entry_for(WalkEntry(os.path.join(path, last), name, found)):
                    if entry and says_the_same(now, entry):
                        count += 1
                    elif not (name in own or exclusions.matches(name, is_folder=now.is_folder)):
                        return -1
        return count

    def goes_on(count: int) -> bool:
        counts.append(count)
        return count >= 0

    with suppress(OSError):
        if folders and says_the_same(_entry_for(WalkEntry(root, "", os.stat(root))), known[""]):
            tasks = range(0, len(folders), _FOLDERS_A_TASK)
            budget.spread(
                tasks, count_known, goes_on, budget.jobs_for(_WORTH_OF_A_NAME * len(known))
            )
            if min(counts) >= 0 and 1 + sum(counts) == len(known):
                return Tree(root, known, {}, own, exclusions, 0, 0, {}, [], True)
    return None


def _names_within(root: str, paths: Iterable[str]) -> set[str]:
    real, names = os.path.realpath(root), set[str]()
    for path in set(paths) - {"-"}:
        for place in os.path.realpath(path), place_of(path):  # a link that names it is ours too
            names |= {
                os.path.relpath(place + end, real) for end in ("", UNDO_SUFFIX, JOURNAL_SUFFIX)
            }
    return names


def _entry_for(walked: WalkEntry) -> Entry | None:
    """None for a socket, a pipe, or a device that is not the root."""
    path, name, found = walked
    mode, size, target = found.st_mode, 0, ""
    if stat.S_ISREG(mode):
        size = found.st_size
    elif stat.S_ISBLK(mode) and not name:
        with Source(path) as device:
            mode, size = stat.S_IFREG | stat.S_IMODE(mode), device.size or 0
    elif stat.S_ISLNK(mode):
        target = os.readlink(path)
    elif not stat.S_ISDIR(mode):
        return None
    return Entry(name, *shared(mode, found.st_uid, found.st_gid), size, found.st_mtime_ns, target)


def real_path_within(root: str, name: str) -> str:
    """Raises OSError unless `name` leads straight down from `root`, through no link."""
    path = os.path.join(os.path.realpath(root), name) if name else os.path.realpath(root)
    if name.startswith("/") or os.path.realpath(path) != path:
        cause = "a link or `..` is on the way to it, and is not followed"
        raise OSError(errno.ELOOP, cause, os.path.join(root, name))
    return path
