"""A record of the journal: what one update changed, and which contents it has copies of.

docs/format-journal.md is the specification. A record is as untrusted as an index.
"""

import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import IntFlag
from itertools import chain, groupby
from typing import Any, NamedTuple

from hamstream.report import FormatError, NewerFormatError
from hamstream.sets.format.blocks import DIGEST_SIZE
from hamstream.sets.format.index import MAX_DATA, Entry, Index, read_index

MAGIC = b"\x89hamjnl\n"
VERSION = 1
MAX_NUMBER = 99_999_999
MAX_RECORDS = 1 << 20
MAX_TIME = (1 << 63) - 1

_OPENING = struct.Struct(">8sH")
_HEAD = struct.Struct(">IBQ16s16sIIQQQIQ")
_COUNTS = struct.Struct(">IIIII")
_RUN = struct.Struct(">II")
_COPY = struct.Struct(">Q16s")

Content = tuple[int, int]
"""The size and the digest of a file."""


class Version(NamedTuple):
    """What a name holds at one time. Without data, the digest is 0."""

    entry: Entry
    digest: int = 0

    @property
    def content(self) -> Content:
        return self.entry.size, self.digest


Versions = dict[str, Version]
Changes = dict[str, Version | None]
"""What each name is to hold, with None for nothing."""


class Kind(IntFlag):
    UPDATE = 1
    """It can be taken back."""
    CHECKPOINT = 2
    """It is the first record for a new base."""
    ADOPTION = 4
    """That base was made without the journal."""
    EARLIER = 8
    """It only holds earlier versions, and counts once a later record lists it."""
    TORN = 16
    """Its base has files that changed while they were read."""
    HOLES = 32
    """Its copies are of known holes, for a base that cannot be replaced yet."""


class Head(NamedTuple):
    """What a record says of itself, and of the journal as it then was. Times are nanoseconds."""

    number: int
    kind: Kind
    time: int
    base: bytes
    """The identity of the base that it is for."""
    replaces: bytes
    """At a checkpoint, that of the base before."""
    since: int
    """The number of the first record whose changes are not in the base."""
    updates: int
    """How many updates there have been. If this is one, that is its number."""
    keep: int
    horizon: int
    """Nothing at or before this time can be gone back to exactly."""
    unsure_until: int
    """Unless 0, updates up to this time are lost, and no sync has made up for them."""
    stream: int = 0
    stored_bytes: int = 0
    """The name and the size of the stream that holds its copies."""


class Record(NamedTuple):
    head: Head
    lists: Collection[int]
    """The records that make up the journal, with this one."""
    data: Collection[int]
    """Those of them whose copies are still kept."""
    copies: Sequence[Content]
    """In the order in which they lie in its stream."""
    excludes: tuple[str, ...]
    before: Versions
    after: Versions
    """Each of the two has the changed names that were then there, and the folders above them."""

    @property
    def forwards(self) -> Changes:
        return {**dict.fromkeys(self.before), **self.after}

    @property
    def backwards(self) -> Changes:
        return {**dict.fromkeys(self.after), **self.before}

    def pack(self) -> bytes:
        runs, sides = [_runs(self.lists), _runs(self.data)], (self.before, self.after)
        ordered = [[side[name] for name in sorted(side)] for side in sides]
        indexes = [
            Index(".", 1_000_000, excludes, [one.entry for one in side]).pack()
            for side, excludes in zip(ordered, [(), self.excludes], strict=True)
        ]
        counts = _COUNTS.pack(*map(len, [*runs, self.copies, *indexes]))
        parts = [opening(MAGIC), _HEAD.pack(*self.head), counts, *chain(*runs)]
        parts += [_COPY.pack(size, digest.to_bytes(DIGEST_SIZE)) for size, digest in self.copies]
        digests = (one.digest.to_bytes(DIGEST_SIZE) for one in chain(*ordered) if one.entry.size)
        return b"".join([*parts, *indexes, *digests])


def _runs(numbers: Iterable[int]) -> list[bytes]:
    groups = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    return [_RUN.pack(run[0][1], len(run)) for run in (list(group) for _, group in groups)]


class Fields:
    """Takes bytes apart from the front. Raises FormatError, before it asks for any memory."""

    def __init__(self, stored: bytes, magic: bytes) -> None:
        self._stored, self._at = stored, 0
        found, version = self.one(_OPENING)
        if found == magic and version > VERSION:
            raise NewerFormatError(
                f"is of journal format {version}; this hamstream reads {VERSION}"
            )
        self.require((found, version) == (magic, VERSION))

    def take(self, length: int) -> bytes:
        self._at += length
        self.require(self._at <= len(self._stored))
        return self._stored[self._at - length : self._at]

    def one(self, fields: struct.Struct) -> tuple[Any, ...]:
        return fields.unpack(self.take(fields.size))

    def many(self, fields: struct.Struct, count: int) -> list[tuple[Any, ...]]:
        return list(fields.iter_unpack(self.take(fields.size * count)))

    def require(self, condition: bool) -> None:
        if not condition:
            raise FormatError("is not a valid part of a journal")

    def end(self) -> None:
        self.require(self._at == len(self._stored))


def opening(magic: bytes) -> bytes:
    return _OPENING.pack(magic, VERSION)


def read_record(stored: bytes) -> Record:
    fields = Fields(stored, MAGIC)
    number, kind, *rest = fields.one(_HEAD)
    head = Head(number, Kind(kind & 63), *rest)
    fields.require(kind < 64 and head.since <= number <= MAX_NUMBER and head.updates <= number)
    fields.require(max(head.time, head.keep, head.horizon, head.unsure_until) <= MAX_TIME)
    list_runs, data_runs, copy_count, *index_sizes = fields.one(_COUNTS)
    lists, data = (_Numbers(fields.many(_RUN, count)) for count in (list_runs, data_runs))
    for numbers in lists, data:
        fields.require(len(numbers) <= MAX_RECORDS and numbers.end <= number + 1)
    fields.require(number in lists)
    copies = [(size, int.from_bytes(digest)) for size, digest in fields.many(_COPY, copy_count)]
    fields.require(sum(size for size, _ in copies) <= min(head.stored_bytes, MAX_DATA))
    indexes = [read_index(fields.take(size)) for size in index_sizes]

    def version(entry: Entry) -> Version:
        return Version(entry, int.from_bytes(fields.take(DIGEST_SIZE)) if entry.size else 0)

    before, after = ({one.name: version(one) for one in index.entries} for index in indexes)
    fields.end()
    return Record(head, lists, data, copies, indexes[1].excludes, before, after)


class _Numbers(Collection[int]):
    """Runs of numbers, left as runs since every record lists all the others."""

    def __init__(self, runs: list[tuple[int, ...]]) -> None:
        self._runs = [range(first, first + count) for first, count in runs]
        self.end = max((run.stop for run in self._runs), default=0)

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def __iter__(self) -> Iterator[int]:
        return chain(*self._runs)

    def __contains__(self, number: object) -> bool:
        return any(number in run for run in self._runs)


def well_formed(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Leave out what lies in no folder that has come before it, and so might lie under a link."""
    folders = set[str]()
    for entry in entries:
        if not entry.name or entry.name.rpartition("/")[0] in folders:
            if entry.is_folder:
                folders.add(entry.name)
            yield entry
