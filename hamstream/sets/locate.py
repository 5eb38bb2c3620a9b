"""Which path is a set, or has one. Every command asks, so this loads nothing heavy."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from hamstream.disk.census import folders_above
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.patterns import Exclusions
from hamstream.disk.walk import is_apple_double, is_plain_file, place_of, starts_with
from hamstream.job import PathName, optional_path, path_from
from hamstream.report import HamstreamError
from hamstream.sets.format import MAGIC

if TYPE_CHECKING:
    from hamstream.sets.setfile import SetFile


def set_beside(root: str) -> str:
    """Where the set of a folder or a file goes, unless told otherwise."""
    plain = root.rstrip("/")
    if os.path.basename(plain) in ("", ".", ".."):
        plain = os.path.realpath(root)
    return plain + SET_SUFFIX


def set_above(path: str) -> str | None:
    """The set beside the nearest folder that holds this path and has one."""
    folder = os.path.abspath(path)
    while (folder := os.path.dirname(folder)).strip("/"):
        if os.path.isfile(found := folder + SET_SUFFIX):
            return found if os.path.isabs(path) else os.path.relpath(found)
    return None


def named_set(path: str) -> str | None:
    """The set that a path stands for. A file's sidecar comes before any set."""
    if path in ("", "-") or os.path.exists(path + SIDECAR_SUFFIX):
        return None
    if path.endswith(SET_SUFFIX) and not os.path.isdir(path):
        return path
    if os.path.isfile(beside := set_beside(path)):
        return beside
    return path if is_set(path) else None


def is_set(path: str) -> bool:
    """Whether this file is a set, by its name or its first bytes."""
    if not os.path.isfile(path) or path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX)):
        return False
    return path.endswith(SET_SUFFIX) or starts_with(path, MAGIC)


def set_and_root(named: PathName, root: PathName | None) -> tuple[str, str | None]:
    """The set that a caller means by a set or its root, and that root if the caller has said."""
    beside = set_beside(path := path_from(named))
    if not path or (path.endswith(SET_SUFFIX) and not os.path.isdir(path)):
        return path, optional_path(root)
    if not os.path.isfile(beside) and (root or os.path.isfile(path)):  # a set under an odd name
        return path, optional_path(root)
    return beside, optional_path(root) or path


def is_met_set(path: str, relative: str, exclusions: Exclusions) -> bool:
    """Whether a walk has met a set that it must not pass over. One is left out with its root."""
    if not (path.endswith(SET_SUFFIX) and os.path.isfile(path)) or is_apple_double(path):
        return False
    root = relative.removesuffix(SET_SUFFIX)
    is_folder = os.path.isdir(path.removesuffix(SET_SUFFIX))
    is_taken_back = exclusions.verdict(root, is_folder=is_folder) is False
    is_named = exclusions.verdict(relative) and not is_taken_back
    return not (is_named or exclusions.matches(root, is_folder=is_folder))


def sets_within(folder: str, exclusions: Exclusions) -> Iterator[tuple[str, str]]:
    """Each set that a walk meets, with its root.

    One that leads out of the folder, or that may be for either of two roots, is not given.
    """
    top = os.path.join(os.path.realpath(folder), "")
    for parent, _, names in os.walk(folder):
        for name in sorted(name for name in names if name.endswith(SET_SUFFIX)):
            path = os.path.join(parent, name)
            with suppress(OSError, HamstreamError):
                if is_plain_file(path) and is_met_set(
                    path, os.path.relpath(path, folder), exclusions
                ):
                    stored = open_index(path)
                    root = stored.namesake or stored.root
                    is_clear = not (stored.namesake and os.path.exists(stored.root))
                    if is_clear and os.path.join(os.path.realpath(root), "").startswith(top):
                        yield path, root


def lists(path: str, root: str | None, file: str) -> bool:
    """Whether a set has an entry for this file."""
    from hamstream.sets.setfile import SetFile

    with suppress(OSError, HamstreamError), SetFile(path) as stored:
        return name_within(file, root or stored.root) in stored.listing.entries
    return False


def name_within(path: str, root: str) -> str | None:
    """The name of a path below a root, or None if it lies elsewhere. It need not be there."""
    real_root, last = os.path.realpath(root), os.path.basename(path := path.rstrip("/") or "/")
    is_root = last in (".", "..") or os.path.abspath(path) == os.path.abspath(root)
    name = os.path.relpath(os.path.realpath(path) if is_root else place_of(path), real_root)
    return None if name.split("/")[0] == ".." else "" if name == "." else name


def set_holding(path: str) -> tuple[str, str] | None:
    """The nearest set that lies beside or in a folder above this path and has it, with its root."""

    def as_named(found: str) -> str:
        return found if os.path.isabs(path) else os.path.relpath(found)

    folder = os.path.abspath(path)
    for above in dict.fromkeys([folder, *folders_above(folder), *folders_above(place_of(folder))]):
        if above != folder and above and os.path.isfile(above + SET_SUFFIX):
            return as_named(above + SET_SUFFIX), as_named(above)
        with suppress(OSError):
            for name in sorted(one for one in os.listdir(above or "/") if one.endswith(SET_SUFFIX)):
                if not os.path.exists((found := f"{above}/{name}").removesuffix(SET_SUFFIX)):
                    with suppress(OSError, HamstreamError):
                        root = open_index(found).root
                        if os.path.samefile(root, above or "/"):
                            return as_named(found), as_named(root)
    return None


def open_index(path: str) -> "SetFile":
    """A set that has been closed again, so that only its index can be used."""
    from hamstream.sets.setfile import SetFile

    with SetFile(path) as stored:
        return stored
