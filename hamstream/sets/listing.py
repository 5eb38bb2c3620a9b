"""What a set holds: the index of its base, with the changes of its journal."""

from collections import defaultdict
from collections.abc import Container, Iterator
from functools import cached_property
from itertools import chain, compress, count
from operator import attrgetter

from hamstream.report import FormatError
from hamstream.sets.format.blocks import BLOCK, CHECKSUM_SIZE, NO_DIGEST, checksums_of, hash_blocks
from hamstream.sets.format.catalog import Catalog, Digests
from hamstream.sets.format.record import Changes, Content, Kind, Version, Versions, well_formed
from hamstream.sets.journal.records import Journal
from hamstream.sets.journal.streams import Copy, CopyReader

_MOST_WITHOUT_COPIES = 1 << 40  # each block takes memory, and a record can claim any size


class Listing:
    """Each file that has data is a member: of the base if that has its content, or else a new one.

    A member of the base that no file is any more is a *known hole*. It costs margin as a lost file
    does, and like that it can be rebuilt.
    """

    def __init__(
        self, catalog: Catalog, journal: Journal, reader: CopyReader, changes: Changes
    ) -> None:
        self.catalog, self.reader, base = catalog, reader, catalog.index.entries
        self.digests = Digests(catalog)
        self.entries = catalog.index.by_name
        """By name, with the root first, and every folder before what it holds."""
        self.members = dict(zip(compress(self.entries, map(attrgetter("size"), base)), count()))
        self.holes: list[int] = []
        self._may_have_copies: dict[int, Content] = {}
        self.elsewhere: dict[int, str] = {}
        """For a listing of another time, the name that each of its holes has today."""
        self.layout = catalog.layout
        self.copies: dict[Content, Copy] = {}
        """Where the journal has the content of each file that has changed."""
        if journal.base_is_torn:
            torn = (name for name, one in self.members.items() if self.digests[one] == NO_DIGEST)
            changes = {**dict.fromkeys(torn), **changes}
        if changes:
            self._assign(self._apply(changes), journal)

    def _apply(self, changes: Changes) -> list[Version]:
        """Returns the new versions that have data."""
        root, is_risky, self.entries = self.entries[""], False, self.entries.copy()
        for name in sorted(changes):
            old, new = self.entries.get(name), (version := changes[name]) and version.entry
            if not name and not (new and new.is_folder == root.is_folder):
                continue
            is_risky |= bool(old and old.is_folder and not (new and new.is_folder))
            self._free(name)
            above = self.entries.get(name.rpartition("/")[0])
            if new and (not name or (above and above.is_folder)):
                self.entries[name] = new
            else:
                self.entries.pop(name, None)
        if is_risky:  # if a record is lost, a folder may have gone without what it held
            entries = {entry.name: entry for entry in well_formed(self.entries.values())}
            for name in self.entries.keys() - entries.keys():
                self._free(name)
            self.entries = entries
        versions = (one for one in changes.values() if one and one.entry.size)
        return [one for one in versions if self.entries.get(one.entry.name) is one.entry]

    def _free(self, name: str) -> None:
        if (member := self.members.pop(name, None)) is not None:
            self.holes.append(member)

    def _assign(self, versions: list[Version], journal: Journal) -> None:
        free, sizes = defaultdict[Content, list[int]](list), []
        wanted, others = {version.entry.size for version in versions}, list[int]()
        for member in sorted(self.holes, reverse=True):  # a digest costs the reading of a page
            is_likely = self.layout.sizes[member] in wanted
            (free[self.content(member)] if is_likely else others).append(member)
        for version in sorted(versions):
            if members := free[version.content]:
                self.members[version.entry.name] = members.pop()
            else:
                self.members[version.entry.name] = self.layout.parity + len(self.digests.more)
                self.digests.more.append(version.digest)
                sizes.append(version.entry.size)
        excess = sum(sizes) - _MOST_WITHOUT_COPIES
        if excess > 0 and excess > journal.stored_bytes():
            raise FormatError("its journal lacks the copies of over 1 TiB; move it away, and sync")
        self.holes = sorted(chain(others, *free.values()))
        self.layout = self.layout.with_more(sizes)
        if any(Kind.HOLES in head.kind for head in journal.applied()):
            self._may_have_copies = {one: self.content(one) for one in self.holes}
        self.copies = journal.locate({*free, *self._may_have_copies.values()})

    def content(self, member: int) -> Content:
        return self.layout.sizes[member], self.digests[member]

    def copied_holes(self, damaged_copies: Container[int] = ()) -> set[int]:
        """Those that cost no margin, since the journal has their content."""
        files = {copy.file for copy in self.copies.values()} if self._may_have_copies else set()
        sound = {one for one in files if one.is_there and one.record not in damaged_copies}
        copies = ((one, self.copies.get(content)) for one, content in self._may_have_copies.items())
        return {member for member, copy in copies if copy and copy.file in sound}

    def version(self, name: str) -> Version | None:
        if not (entry := self.entries.get(name)):
            return None
        return Version(entry, self.digests[self.members[name]] if entry.size else 0)

    @property
    def root(self) -> Versions:
        return {"": self.version("") or Version(self.entries[""])}

    @cached_property
    def data_bytes(self) -> int:
        return sum(map(self.layout.sizes.__getitem__, self.members.values()))

    def is_in_base(self, member: int | None) -> bool:
        return member is not None and member < self.layout.parity

    def name_in_base(self, member: int) -> str:
        return self.catalog.index.entries[self.layout.entry_numbers[member]].name

    def journalled(self) -> Iterator[tuple[str, int]]:
        """The name and the member of each file that only the journal protects."""
        if len(self.layout.sizes) > (parity := self.layout.parity) + 1:
            yield from ((name, one) for name, one in self.members.items() if one > parity)

    def without_copies(self) -> list[tuple[str, int]]:
        """Those of them whose copy is lost."""
        return [one for one in self.journalled() if self.content(one[1]) not in self.copies]

    def checksums(self, member: int, block: int, count: int) -> bytes:
        """Those of a file in the journal are made from its copy. With none, they match nothing."""
        if member <= self.layout.parity:
            return self.catalog.checksums(self.layout.first_blocks[member] + block, count)
        if not (copy := self.copies.get(self.content(member))):
            return bytes(CHECKSUM_SIZE * count)
        length = min(count * BLOCK, self.layout.sizes[member] - block * BLOCK)
        return checksums_of(hash_blocks(self.reader.read(copy, block * BLOCK, length), block))
