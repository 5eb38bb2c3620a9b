"""What lies in a folder, less what the user left out and hamstream's own housekeeping."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX, is_housekeeping, is_journal
from hamstream.system.files import list_folder

_APPLE_DOUBLE = b"\x00\x05\x16\x07"


class WalkEntry(NamedTuple):
    path: str
    relative: str
    """From the folder that is being walked, with `/` between its parts."""
    stat: os.stat_result
    """For a symbolic link, this describes the link and not what it points to."""

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.stat.st_mode)

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.stat.st_mode)


def walk(
    root: str,
    leaves_out: Callable[[WalkEntry], bool] = lambda entry: False,
    *,
    housekeeping: bool = False,
    takes: Callable[[str, os.stat_result], bool] | None = None,
) -> Iterator[WalkEntry | OSError]:
    """Everything below `root` by name, and what went wrong. Links are not followed.

    A folder comes before what it holds, and one that is left out is not entered. Sets, journals,
    undo records and temporaries are passed over, unless `housekeeping` is wanted too.
    A caller with millions of files can deal with the routine ones in `takes`, by returning True.
    """
    waiting = [(root, "")]
    while waiting:
        (parent, prefix), folders = waiting.pop(), []
        try:
            listed = list_folder(parent)
        except OSError as error:
            yield error
            continue
        start = os.path.join(parent, "")
        for name, found in listed:
            if isinstance(found, OSError):
                yield found
                continue
            if takes and takes(prefix + name, found):
                continue
            entry = WalkEntry(start + name, prefix + name, found)
            is_ours = is_journal if entry.is_folder else is_housekeeping
            if (not housekeeping and is_ours(name)) or leaves_out(entry):
                continue
            yield entry
            if entry.is_folder:
                folders.append((entry.path, entry.relative + "/"))
        waiting += reversed(folders)


def is_plain_file(path: str) -> bool:
    return os.path.isfile(path) and not os.path.islink(path)


def place_of(path: str) -> str:
    """One spelling for every way to reach a name. A link at the end is not followed."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def is_lone_file(paths: Sequence[str]) -> bool:
    return len(paths) == 1 and (paths[0] == "-" or not os.path.isdir(paths[0]))


def is_character_device(path: str) -> bool:
    try:
        return stat.S_ISCHR(os.stat(path).st_mode)
    except OSError:
        return False


def is_block_device(path: str) -> bool:
    try:
        return stat.S_ISBLK(os.stat(path).st_mode)
    except OSError:
        return False


def starts_with(path: str, magic: bytes) -> bool:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read(len(magic)) == magic
    except OSError:
        return False


def is_any_of(found: os.stat_result, paths: Iterable[str]) -> bool:
    """Whether one of these paths leads to this file at present. `-` is stdout."""
    for path in paths:
        with suppress(OSError):
            if os.path.samestat(found, os.stat(1 if path == "-" else path)):
                return True
    return False


def holds_parity(folder: str) -> bool:
    entries = (entry for entry in walk(folder) if isinstance(entry, WalkEntry))
    return any(entry.path.endswith((SIDECAR_SUFFIX, PROTECTED_SUFFIX)) for entry in entries)


def is_apple_double(path: str) -> bool:
    """Whether macOS keeps another file's attributes here, as it does on FAT and on shares."""
    is_named_so = os.path.basename(path).startswith("._") and os.path.isfile(path)
    return is_named_so and starts_with(path, _APPLE_DOUBLE)
