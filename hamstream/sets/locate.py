"""Which path is a set, or has one. Every command asks, so this loads nothing heavy."""

import os

from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.walk import starts_with
from hamstream.job import PathName, optional_path, path_from
from hamstream.sets.format import MAGIC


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
