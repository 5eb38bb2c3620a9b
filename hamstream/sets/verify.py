"""Brings a set and its folder together, for `verify`, `repair` and `repair --undo`."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from hamstream.disk.names import SET_SUFFIX
from hamstream.disk.undo import undo
from hamstream.disk.walk import Exclusions
from hamstream.report import HamstreamError
from hamstream.sets.budget import Budget
from hamstream.sets.examine import Examination
from hamstream.sets.restore import open_up
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, real_path_within


@dataclass
class Scrub:
    path: str
    """Of the set."""
    root: str | None = None
    """Unless given, the set says where it is."""
    budget: Budget = field(default_factory=Budget)
    cached: bool = True
    excludes: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    """Other files that this run writes."""

    def find_root(self, stored: SetFile) -> str:
        root = self.root or stored.root
        if not os.path.exists(root):
            cause = f"is not there, so {self.path} has nothing to check; --root says where it is"
            layout = stored.catalog.layout
            if stored.catalog.index.entries[0].is_file and layout.longest_run >= layout.data_bytes:
                cause += "; if it is lost, touch it, and repair --force rebuilds it"
            raise OSError(errno.ENOENT, cause, root)
        return root

    def passed_over(self, stored: SetFile) -> str | None:
        """What the set's name suggests, if that exists and is not its root, as after a copy."""
        namesake = self.path.removesuffix(SET_SUFFIX)
        if self.root or namesake == self.path or not os.path.exists(namesake):
            return None
        return None if os.path.samefile(namesake, self.find_root(stored)) else namesake

    @contextmanager
    def examine(self, stored: SetFile, scratch: tuple[str, ...] = ()) -> Iterator[Examination]:
        """Large scratch files go into the first of the `scratch` folders that takes them."""
        exclusions = stored.exclusions()
        own, ignored = [self.path, *self.own], Exclusions(self.excludes)
        root, known = self.find_root(stored), stored.catalog.index.entries
        with Tree(root, exclusions, own, known, cached=self.cached) as tree:
            if "" in tree.errors:
                raise tree.errors[""]
            with Examination(stored, tree, self.budget, ignored, scratch) as found:
                yield found

    def open(self) -> SetFile:
        return SetFile(self.path, cached=self.cached)

    def undo(self) -> dict[str, OSError | None]:
        """For each path that the last repair changed: what went wrong, or None."""
        if not (root := self.root):  # the record needs no set, which may be lost by now
            with self.open() as stored:
                root = self.find_root(stored)
        folder, modes = os.path.isdir(root), dict[str, int]()

        def locate(name: str) -> str:
            parent, last = os.path.split(name)
            if folder == (last in ("", ".", "..")) or (name and not folder):
                raise OSError(errno.EINVAL, "the undo record names a place outside the root", name)
            path = real_path_within(root, parent)
            if folder and (mode := open_up(path)) is not None:
                modes[path] = mode
            return os.path.join(path, *[last] * folder)

        try:
            results = undo(self.path, locate, partial(self._rebuildable, root))
        finally:
            for path, mode in modes.items():
                with suppress(FileNotFoundError):
                    os.chmod(path, mode)
        return {os.path.join(root, name) if name else root: one for name, one in results.items()}

    def _rebuildable(self, root: str, names: list[str]) -> set[str]:
        """Those that the set could rebuild, if all of these files were gone."""
        hidden = (*self.own, *(os.path.join(root, name) for name in names))
        without = replace(self, root=root, excludes=(), own=hidden)
        with (
            suppress(HamstreamError, OSError),
            self.open() as stored,
            without.examine(stored) as found,
        ):
            found.assess()
            held = {entry.name for entry in stored.catalog.index.entries if entry.size}
            return held.intersection(names) - {
                one.entry.name for one in found.harmed if one.is_lost
            }
        return set()


def refuse_an_empty_root(found: Examination) -> None:
    if found.recognises_nothing:
        raise HamstreamError(
            f"nothing that it holds is in {found.tree.root}; is the disk mounted?"
            " --root names another folder, and repair --force rebuilds what it can"
        )
