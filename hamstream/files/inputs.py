"""Turns the paths that a user named into the files that a job works on, each with its parity."""

import glob
import os
import re
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from hamstream.disk.names import (
    PROTECTED_SUFFIX,
    SET_SUFFIX,
    SIDECAR_SUFFIX,
    is_housekeeping,
    is_journal,
    is_temporary,
    remove_abandoned,
    remove_abandoned_in,
)
from hamstream.disk.patterns import Exclusions
from hamstream.disk.stores import is_fragile, lies_in_fragile
from hamstream.disk.walk import (
    WalkEntry,
    holds_parity,
    is_apple_double,
    is_plain_file,
    place_of,
    walk,
)
from hamstream.job import Job, Paths, paths_from
from hamstream.result import refusal
from hamstream.sets.locate import is_met_set, set_beside


class Omission(Enum):
    """Why something was left out."""

    EXCLUDED = "excluded"
    FRAGILE = "parity would break it"
    APPLE_DOUBLE = "macOS attributes"
    SPECIAL = "links and special files"


class Input(NamedTuple):
    path: str
    size: int | None = None
    root: str | None = None
    """The folder in whose walk it was met."""
    globbed: bool = False
    """It was named among others, as by `*`, in a job that walks. That counts as a walk."""
    error: OSError | None = None
    omission: Omission | None = None

    @property
    def walked(self) -> bool:
        return self.root is not None or self.globbed


@dataclass
class Inputs:
    named: Paths
    job: Job
    recursive: bool | None = None
    """None for a job that never walks a folder."""
    wanted: Callable[[Input], bool] = lambda item: True
    """Which of the files that are walked to take."""
    exclusions: Exclusions = field(default_factory=Exclusions)
    writes_parity: bool = False
    checks: bool = False
    """Then a set that is met is an error, or silence would say that its files are sound."""
    _tidies: bool = field(default=False, init=False)

    @cached_property
    def paths(self) -> list[str]:
        return paths_from(self.named)

    def __iter__(self) -> Iterator[Input]:
        return (i for i in self.all() if i.error or i.omission or not i.walked or self.wanted(i))

    def all(self) -> Iterator[Input]:
        """Every input, whether it is wanted or not."""
        globbed = bool(self.recursive) and len(self.paths) > 1
        for path in self._distinct:
            is_folder = path != "-" and os.path.isdir(path)
            if is_folder and self.recursive is False:
                yield Input(path, error=_folder_error(path))
            elif self._skips(path):
                yield Input(path, omission=Omission.EXCLUDED)
            elif is_folder and globbed and is_journal(path):
                continue
            elif is_folder and self.recursive:
                yield from self._walk(path)
            elif not (globbed and os.path.lexists(path)):
                yield Input(path, _size(path))
            elif not (is_housekeeping(os.path.basename(path)) or self._is_own(path)):
                omission = self._omission(path, is_file=os.path.isfile(path))
                if not omission and self.writes_parity and lies_in_fragile(os.path.dirname(path)):
                    omission = Omission.FRAGILE
                yield Input(path, _size(path), globbed=True, omission=omission)

    def barren(self, busy: Collection[str | None]) -> list[str]:
        """The paths that gave nothing to do, as an empty mount point does.

        `busy` holds the root of each input that did. Where there is parity to write, any file at
        all shows that the folder is there.
        """
        if not self.writes_parity:
            return self.idle(busy)
        busy = busy or {item.root for item in self.all() if not item.omission}
        return [
            f for f in self.idle(busy) if os.path.isdir(f) and not (busy and any(self._walk(f)))
        ]

    def idle(self, busy: Collection[str | None]) -> list[str]:
        """The paths below which none of these roots lies. Among files, a folder may be empty."""
        paths = [path for path in self._distinct if not self._skips(path)]
        folders = list(filter(os.path.isdir, paths))
        if len(folders) < len(paths):
            return [] if busy else folders or paths[:1]
        inner = [os.path.realpath(root) + os.sep for root in busy if root]
        reals = {folder: os.path.join(os.path.realpath(folder), "") for folder in folders}
        return [f for f in folders if not any(root.startswith(reals[f]) for root in inner)]

    def tidy(self, output: str | None = None) -> None:
        """Remove what killed runs have left beside the named files, and then in each walk."""
        self._tidies = True
        named = (path for path in [*self.paths, output] if path and not os.path.isdir(path))
        for folder in {os.path.dirname(path) for path in named if path != "-"}:
            remove_abandoned_in(folder)

    @cached_property
    def _distinct(self) -> Sequence[str]:
        """In a walk each file is met once, however many ways lead to it."""
        if not self.recursive:
            return self.paths
        first: dict[str, str] = {}
        for path in self.paths:
            first.setdefault(_named_place(path), path)
        return list(first.values())

    @cached_property
    def _places(self) -> dict[str, set[str]]:
        return _by_last_part(map(_named_place, self._distinct))

    def _is_named(self, path: str) -> bool:
        """Whether a walk has met something that has a turn of its own."""
        places = self._places.get(os.path.basename(path))
        return places is not None and place_of(path) in places

    def _skips(self, path: str) -> bool:
        globbed = bool(self.recursive) and len(self.paths) > 1
        return globbed and self._is_excluded(
            os.path.normpath(path).lstrip("/"), is_folder=os.path.isdir(path)
        )

    def _walk(self, root: str) -> Iterator[Input]:
        if self.writes_parity and lies_in_fragile(root):
            yield Input(root, root=root, omission=Omission.FRAGILE)
            return
        omitted: list[Input] = []

        def leaves_out(entry: WalkEntry) -> bool:
            omission = None
            if self._tidies and is_temporary(entry.path):
                remove_abandoned([entry.path])
                return True
            if self._is_named(entry.path) or (entry.is_folder and is_journal(entry.path)):
                return True
            if not entry.is_folder and is_housekeeping(os.path.basename(entry.path)):
                is_set = self.checks and is_met_set(entry.path, entry.relative, self.exclusions)
                if is_set and not self._is_own(entry.path):
                    error = refusal("set", "is a set, and was passed over")
                    omitted.append(Input(entry.path, root=root, error=error))
                return True
            if self._is_excluded(entry.relative, is_folder=entry.is_folder):
                omission = Omission.EXCLUDED
            elif not entry.is_folder:
                omission = self._omission(entry.path, is_file=entry.is_file)
            elif is_fragile(entry.path) and (self.writes_parity or not holds_parity(entry.path)):
                omission = Omission.FRAGILE
            if omission:
                omitted.append(Input(entry.path, root=root, omission=omission))
            return omission is not None

        for found in walk(root, leaves_out, housekeeping=True):
            yield from omitted
            omitted.clear()
            if isinstance(found, OSError):
                yield Input(found.filename or root, root=root, error=found)
            elif found.is_file and not self._is_own(found.path):
                yield Input(found.path, found.stat.st_size, root)
        yield from omitted

    def _is_excluded(self, relative: str, *, is_folder: bool) -> bool:
        """Parity goes with its file, unless the patterns say nothing of that."""
        file = re.sub(r"(?<=[^/])\.hamp?\Z", "", relative) if self.exclusions.patterns else relative
        verdict = None if is_folder or file == relative else self.exclusions.verdict(file)
        return (
            self.exclusions.matches(relative, is_folder=is_folder) if verdict is None else verdict
        )

    def _omission(self, path: str, *, is_file: bool) -> Omission | None:
        if not is_file:
            return Omission.SPECIAL
        if not is_apple_double(path):
            return None
        sidecar = path + SIDECAR_SUFFIX
        has_sidecar = os.path.isfile(sidecar) and not is_apple_double(sidecar)
        return None if has_sidecar else Omission.APPLE_DOUBLE

    def _is_own(self, path: str) -> bool:
        """Whether the caller writes this file, or deals with it apart."""
        places = self._own_places.get(os.path.basename(path))
        return places is not None and place_of(path) in places

    @cached_property
    def _own_places(self) -> dict[str, set[str]]:
        own = set(self.job.own_files) - {"-"}
        return _by_last_part([*map(place_of, own), *map(os.path.realpath, own)])


def _named_place(path: str) -> str:
    return os.path.realpath(path) if os.path.isdir(path) else place_of(path)


def _folder_error(folder: str) -> OSError:
    inside = glob.iglob(f"{glob.escape(folder)}/*{SET_SUFFIX}")
    if found := next(filter(os.path.isfile, chain([set_beside(folder)], inside)), None):
        return refusal("has-set", f"is a folder that has a set, {os.path.normpath(found)}")
    return refusal("folder", "is a folder")


def _by_last_part(places: Iterable[str]) -> dict[str, set[str]]:
    """Most files can then be ruled out by their names, with no look at the disk."""
    grouped: dict[str, set[str]] = {}
    for place in places:
        grouped.setdefault(os.path.basename(place), set()).add(place)
    return grouped


def _size(path: str) -> int | None:
    try:
        return None if path == "-" else os.stat(path).st_size or None
    except OSError:
        return None


class Subject(NamedTuple):
    parity: str
    """A sidecar, or a protected stream."""
    file: str | None = None
    """The file that a sidecar is for."""


def subject_of(item: Input) -> Subject | None:
    """None for a file that a walk has met with no parity."""
    path = item.path
    if path == "-":
        return Subject(path)
    if _has_sidecar(item):
        return Subject(path + SIDECAR_SUFFIX, path)
    if path.endswith(SIDECAR_SUFFIX) and os.path.exists(path):
        exists = os.path.isfile if item.walked else os.path.exists
        if not exists(file := path.removesuffix(SIDECAR_SUFFIX)):
            raise refusal("renamed-file", "a sidecar with no file", path)
        return Subject(path, file)
    if os.path.islink(path) and os.path.isfile((real := os.path.realpath(path)) + SIDECAR_SUFFIX):
        return Subject(real + SIDECAR_SUFFIX, real)
    return Subject(path) if item.root is None or path.endswith(PROTECTED_SUFFIX) else None


def is_checked_with_another(item: Input, named: Container[str]) -> bool:
    """A walk checks a sidecar with its file, and a file that has a `.ham` with that."""

    def is_met(path: str) -> bool:
        return is_plain_file(path) if item.root is not None else path in named

    if item.path.endswith(SIDECAR_SUFFIX):
        return is_met(item.path.removesuffix(SIDECAR_SUFFIX))
    return not _has_sidecar(item) and is_met(item.path + PROTECTED_SUFFIX)


def original_beside(item: Input) -> str | None:
    """The file that a walk compares with this `.ham`."""
    file = item.path.removesuffix(PROTECTED_SUFFIX)
    return file if item.walked and file != item.path and is_plain_file(file) else None


def _has_sidecar(item: Input) -> bool:
    return (os.path.exists if item.root is None else is_plain_file)(item.path + SIDECAR_SUFFIX)
