"""The names that hamstream gives to its own files, and the removal of abandoned temporaries."""

import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count

from hamstream.system.processes import is_running, machine_id
from hamstream.system.workers import TemporaryNames

PROTECTED_SUFFIX = ".ham"
SIDECAR_SUFFIX = ".hamp"
SET_SUFFIX = ".hamset"
JOURNAL_SUFFIX = ".journal"
UNDO_SUFFIX = ".undo"
OLD_SUFFIX = ".old"
SCRATCH_PREFIX = ".hamstream-"

_HOUSEKEEPING = re.compile(r"\.(hamset|(ham|hamp|hamset)\.(undo|old(\.[0-9]+)?))\Z")
_LEFT_BY_A_SET = re.compile(r"(?<=\.hamset)\.(journal|undo|old(\.[0-9]+)?)\Z")
_TEMPORARY = re.compile(r"\.hamstream-[-0-9a-f]+\.(tmp|mtime)")
_AWKWARD = re.compile(r'[\0-\x1f"*:<>?\\|\udc80-\udcff]|[. ]\Z')  # to exFAT, SMB or a Mac
_LONGEST_NAME = 255
_MADE_BY = re.compile(r"\.hamstream-([0-9a-f]{8})-([0-9]{1,9})-[0-9a-f]{12}\.tmp")


def input_name(path: str) -> str:
    return "stdin" if path == "-" else path


def output_name(path: str) -> str:
    return "stdout" if path == "-" else path


def is_housekeeping(name: str) -> bool:
    """Whether this names a set, an undo record, parity that was set aside, or a temporary."""
    return name.startswith(SCRATCH_PREFIX) or _HOUSEKEEPING.search(name) is not None


def is_journal(name: str) -> bool:
    return name.endswith(SET_SUFFIX + JOURNAL_SUFFIX)


def set_that_left(path: str) -> str:
    """The set whose journal, undo record or old copy this is, or else the path itself."""
    return _LEFT_BY_A_SET.sub("", path)


def describe_old(old: str) -> str:
    """Where old parity is kept, and for how long."""
    return f"{old}, which each new doubt replaces" if old.endswith(f"{OLD_SUFFIX}.2") else old


def is_temporary(path: str) -> bool:
    """Whether hamstream itself gave this name, and not a user who likes its prefix."""
    return SCRATCH_PREFIX in path and _TEMPORARY.fullmatch(os.path.basename(path)) is not None


def maker_of(path: str) -> int | None:
    """The id of the process that made this temporary, if that ran on this machine."""
    found = _MADE_BY.fullmatch(os.path.basename(path))
    return int(found[2]) if found and found[1] == machine_id() else None


def scratch_beside(path: str) -> str:
    name = f"{SCRATCH_PREFIX}{machine_id()}-{os.getpid()}-{os.urandom(6).hex()}.tmp"
    scratch = os.path.join(os.path.dirname(path), name)
    if TemporaryNames.of_this_process:
        TemporaryNames.of_this_process.note(scratch)
    return scratch


def remove_abandoned(paths: Iterable[str], *, linked: bool = True) -> None:
    """Remove the temporaries of dead processes. Only this machine's can be known to be dead.

    One that is `linked` has its real name too. Removing it moves that file's ctime.
    """
    for path in paths:
        with suppress(OSError):
            if (pid := maker_of(path)) and not is_running(pid):
                found = os.lstat(path)
                if stat.S_ISDIR(found.st_mode):
                    shutil.rmtree(path)
                elif linked or found.st_nlink == 1:
                    os.unlink(path)


def remove_abandoned_in(folder: str, *, linked: bool = True) -> None:
    with suppress(OSError):
        names = (name for name in os.listdir(folder or ".") if name.startswith(SCRATCH_PREFIX))
        remove_abandoned([os.path.join(folder, name) for name in names], linked=linked)


def original_name(path: str) -> str | None:
    """The file that a `.ham` is recovered to. None if its name does not say."""
    if path == "-":
        return path
    stem = path.removesuffix(PROTECTED_SUFFIX)
    if stem == path or not os.path.basename(stem):
        return None
    return "./-" if stem == "-" else stem


def storable(name: str, folder: str) -> str:
    """The name itself, or if this folder's file system forbids it, the name with %XX escapes."""
    if not _AWKWARD.search(name):
        return name
    try:
        os.mkdir(trial := scratch_beside(os.path.join(folder, "")), 0o700)
    except OSError:  # so nothing can be stored there, whatever its name
        return name
    try:
        with suppress(OSError):
            os.mkdir(os.path.join(trial, name))
        is_taken_as_it_is = os.listdir(trial) == [name]
    finally:
        shutil.rmtree(trial, ignore_errors=True)
    return name if is_taken_as_it_is else _AWKWARD.sub(lambda it: f"%{ord(it[0]) & 255:02X}", name)


def numbered(name: str) -> Iterator[str]:
    """The name, and then NAME.1 and so on, each cut to a length that file systems take."""
    for number in count():
        stem, suffix = name[:_LONGEST_NAME], f".{number}" if number else ""
        while len(os.fsencode(stem + suffix)) > _LONGEST_NAME:
            stem = stem[:-1]
        yield stem + suffix


def free_name(name: str, folder: str) -> str:
    """The nearest name that a new file can have. A disk may take two spellings for the same."""
    names = numbered(storable(name, folder))
    return next(one for one in names if not os.path.lexists(os.path.join(folder, one)))


def nearest_name(name: str, folder: str) -> str:
    """As `free_name`, but a file that is there under that very spelling may keep it."""
    for one in numbered(storable(name, folder)):
        if not os.path.lexists(os.path.join(folder, one)) or is_spelled_so(one, folder):
            break
    return one


def is_spelled_so(name: str, folder: str | int) -> bool:
    """Where a disk ignores case or accents, the file that answers to a name may be another one."""
    path, fd = (folder, None) if isinstance(folder, str) else ("", folder)
    ignores_case = name != name.swapcase() and os.access(
        os.path.join(path, name.swapcase()), os.F_OK, dir_fd=fd
    )
    return (name.isascii() and not ignores_case) or name in os.listdir(folder)


def respelled(path: str, place: str) -> str:
    return f"{path}: goes to {place}, as that disk cannot give it its name"
