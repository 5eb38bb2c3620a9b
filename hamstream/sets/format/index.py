"""The index: what a set holds. It is untrusted, so reading one checks every name and length."""

import os
import re
import stat
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from operator import attrgetter
from typing import NamedTuple

from hamstream.report import FormatError

MAX_ENTRIES = 1 << 24
MAX_EXCLUDES = 4096
MAX_PATH = 4095
MAX_DATA = 1 << 48
# A stored byte may stand for only so much, so that a small set cannot ask for much memory.
_MOST_EXPANSION = 64
_LEAST_PER_ENTRY = 4
_MOST_STARS = 5
_BILLION = 10**9
_SHORT = MAX_PATH // 4  # characters, which fit in any encoding
_NO_NAMES = {"", ".", ".."}
_KIND = 0o170000

_HEAD = struct.Struct(">III")
_RECORD = struct.Struct(">HIIQqI")


class Entry(NamedTuple):
    """A file, a folder or a symbolic link."""

    name: str
    """Its path below the root. The root itself is ''."""
    mode: int
    """As in `st_mode`, so with the type."""
    uid: int
    gid: int
    size: int
    """0 for all but files."""
    mtime: int
    """This is in nanoseconds."""
    target: str = ""

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)

    @property
    def is_link(self) -> bool:
        return stat.S_ISLNK(self.mode)


@dataclass(frozen=True)
class Index:
    root: str
    """The path from the set's folder to what it protects."""
    overhead: int
    """The parity that was asked for, in millionths of the data."""
    excludes: tuple[str, ...]
    entries: list[Entry]
    """The root comes first, and every folder before what it holds."""

    def __post_init__(self) -> None:
        """Raises ValueError for whatever a reader must refuse."""
        if not 10_000 <= self.overhead <= 1_000_000:
            raise ValueError("the overhead is not from 1 to 100")
        if not self.root or self.root.startswith("/") or _is_too_long(self.root):
            raise ValueError("the root is not a relative path")
        if len(self.excludes) > MAX_EXCLUDES or any(map(_is_too_long, self.excludes)):
            raise ValueError(f"a set holds at most {MAX_EXCLUDES:,} patterns of {MAX_PATH:,} bytes")
        if tangled := next(filter(_is_tangled, self.excludes), None):
            raise ValueError(f"the pattern {tangled[:80]!r} has too many wildcards")
        _check_entries(self.entries)
        if len(self.by_name) < len(self.entries):
            raise ValueError("a name is repeated")

    @cached_property
    def by_name(self) -> dict[str, Entry]:
        return dict(zip(map(attrgetter("name"), self.entries), self.entries, strict=True))

    def pack(self) -> bytes:
        texts = [self.root, *self.excludes]
        texts += [entry.name for entry in self.entries] + [entry.target for entry in self.entries]
        records = [
            _RECORD.pack(
                entry.mode, entry.uid, entry.gid, entry.size, *divmod(entry.mtime, _BILLION)
            )
            for entry in self.entries
        ]
        head = _HEAD.pack(self.overhead, len(self.excludes), len(self.entries))
        plain = b"".join([head, *records, os.fsencode("\0".join(texts))])
        least = max(-(-len(plain) // _MOST_EXPANSION), _LEAST_PER_ENTRY * len(self.entries))
        return zlib.compress(plain, 3).ljust(least, b"\0")


@lru_cache(maxsize=256)
def shared(mode: int, uid: int, gid: int) -> tuple[int, int, int]:
    """The same objects for the same numbers, which spares a large index a third of its memory."""
    return mode, uid, gid


def read_index(stored: bytes) -> Index:
    try:
        return _parse(stored)
    except (ValueError, struct.error, zlib.error) as error:
        raise FormatError(f"its index is not valid: {error}") from None


def _parse(stored: bytes) -> Index:
    inflater = zlib.decompressobj()
    plain = inflater.decompress(stored, _MOST_EXPANSION * len(stored) + 1)
    if not inflater.eof or any(inflater.unused_data):
        raise ValueError("it does not end where it should")
    overhead, excludes, count = _HEAD.unpack_from(plain)
    if not 1 <= count <= min(MAX_ENTRIES, len(stored) // _LEAST_PER_ENTRY):
        raise ValueError(f"it cannot hold {count:,} entries")
    end = _HEAD.size + count * _RECORD.size
    if excludes > MAX_EXCLUDES or plain.count(0, end) != excludes + 2 * count:
        raise ValueError("it has too few or too many names")
    root, *texts = os.fsdecode(plain[end:]).split("\0")
    records = _RECORD.iter_unpack(plain[_HEAD.size : end])
    names, targets = texts[excludes : excludes + count], texts[excludes + count :]
    make, same = partial(tuple.__new__, Entry), dict[int, int]().setdefault  # twice as fast
    entries = [
        make(
            (
                name,
                same(mode, mode),
                same(uid, uid),
                same(gid, gid),
                size,
                seconds * _BILLION + rest % _BILLION,
                target,
            )
        )
        for (mode, uid, gid, size, seconds, rest), name, target in zip(
            records, names, targets, strict=True
        )
    ]
    return Index(root, overhead, tuple(texts[:excludes]), entries)


def _check_entries(entries: list[Entry]) -> None:
    """Every name lies in a folder of the index, so none leads out by `..`, `/` or a link."""
    if len(entries) > MAX_ENTRIES or sum(map(attrgetter("size"), entries)) > MAX_DATA:
        raise ValueError(f"a set holds at most {MAX_ENTRIES:,} entries and 256 TiB")
    if entries[0].name or entries[0].is_link:
        raise ValueError("the first entry is not the root")
    folders, is_below = set[str](), False
    for name, mode, _, _, size, _, target in entries:
        parent, _, last = name.rpartition("/")
        if is_below and (parent not in folders or last in _NO_NAMES or name[0] == "/"):
            raise ValueError(f"the name {name[:80]!r} does not lie within the root")
        if (len(name) > _SHORT and _is_too_long(name)) or (target and _is_too_long(target)):
            raise ValueError(f"the name {name[:80]!r} is too long")
        kind, is_below = mode & _KIND, True
        if target or kind != stat.S_IFREG:
            if size or kind != (stat.S_IFLNK if target else stat.S_IFDIR):
                raise ValueError(f"{name[:80]!r} is not a file, a folder or a link")
            folders.update([] if target else [name])


def _is_too_long(text: str) -> bool:
    return len(text) > _SHORT and len(os.fsencode(text)) > MAX_PATH


def _is_tangled(pattern: str) -> bool:
    """Matching backtracks, so its time is a power of the number of stars."""
    return len(re.findall(r"\*+", pattern)) > _MOST_STARS


def says_the_same(entry: Entry | None, old: Entry) -> bool:
    """A folder's mtime is no change by itself, and a set within its own root moves that."""
    return entry == old or bool(entry and old.is_folder and entry._replace(mtime=old.mtime) == old)
