"""Places where a file of parity would break another program, or could never stay right."""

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
_APPLE_DOUBLE = b"\x00\x05\x16\x07"


def is_fragile(folder: str) -> bool:
    parent, name = os.path.split(folder)
    if name in _REPOSITORIES:
        return True
    if name in _MAIL and _holds(parent, tuple(f"{part}/" for part in _MAIL)):  # a Maildir
        return True
    return any(_holds(folder, marks) for marks in _MARKS)


def lies_in_fragile(folder: str) -> bool:
    folder = os.path.realpath(folder)
    parent = os.path.dirname(folder)
    return is_fragile(folder) or (parent != folder and lies_in_fragile(parent))


def is_apple_double(path: str) -> bool:
    """Whether macOS keeps another file's attributes here, as it does on FAT and on shares."""
    if not os.path.basename(path).startswith("._") or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE
    except OSError:
        return False


def _holds(folder: str, names: tuple[str, ...]) -> bool:
    return all(os.path.exists(os.path.join(folder, name)) for name in names)
