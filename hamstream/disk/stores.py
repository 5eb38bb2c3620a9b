"""Folders that belong to a program, which reads every file in them as its own."""

import os

_REPOSITORIES = {".git", ".hg", ".svn", ".bzr", ".jj", "_darcs", ".pijul"}
_MAIL = ("cur", "new", "tmp")


# What a folder holds, if it belongs to a program that reads every file in it as its own.
_MARKS = (
    ("HEAD", "objects/", "refs/"),  # a bare Git repository
    ("config", "data/", "index/", "keys/", "snapshots/"),  # restic
    ("config", "data/", "README", "nonce"),  # Borg
    ("PG_VERSION", "base/"),  # PostgreSQL
    ("Contents/Info.plist",),  # a macOS bundle, which is signed as a whole
    ("Info.plist", "bands/"),  # a macOS sparse bundle
)


def is_store(folder: str) -> bool:
    """Whether its files have their meaning only together."""
    is_repository = os.path.basename(folder) in _REPOSITORIES
    return is_repository or any(_holds(folder, marks) for marks in _MARKS)


def is_fragile(folder: str) -> bool:
    """Whether parity files would break it. That is so for a Maildir too."""
    parent, name = os.path.split(folder)
    return (name in _MAIL and _holds(parent, tuple(f"{one}/" for one in _MAIL))) or is_store(folder)


def lies_in_fragile(folder: str) -> bool:
    folder = os.path.realpath(folder)
    parent = os.path.dirname(folder)
    return is_fragile(folder) or (parent != folder and lies_in_fragile(parent))


def _holds(folder: str, names: tuple[str, ...]) -> bool:
    return all(os.path.exists(os.path.join(folder, name)) for name in names)
