"""Brings a set and its folder together, for `verify`, `repair` and `repair --undo`."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from hamstream.files.disk.walk import Exclusions
from hamstream.files.sets.budget import Budget
from hamstream.files.sets.examining import Examination
from hamstream.files.sets.making import open_up
from hamstream.files.sets.setfile import SetFile
from hamstream.files.sets.tree import Tree, real_path_within
from hamstream.files.undo.undoing import undo
from hamstream.report import HamstreamError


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
            raise OSError(errno.ENOENT, cause, root)
        return root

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
            results = undo(self.path, locate)
        finally:
            for path, mode in modes.items():
                with suppress(FileNotFoundError):
                    os.chmod(path, mode)
        return {os.path.join(root, name) if name else root: one for name, one in results.items()}


def refuse_an_empty_root(found: Examination) -> None:
    if found.recognises_nothing:
        raise HamstreamError(
            f"nothing that it holds is in {found.tree.root}; is the disk mounted?"
            " --root names another folder, and repair --force rebuilds what it can"
        )
