"""A set, open for reading: its base, which is the set file, and any journal."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import Self

from hamstream.disk.names import SET_SUFFIX
from hamstream.disk.patterns import Exclusions, without_repeats
from hamstream.disk.source import Source
from hamstream.job import Job
from hamstream.report import FormatError
from hamstream.result import refusal
from hamstream.sets.format.catalog import Catalog
from hamstream.sets.format.layout import SetShape
from hamstream.sets.format.notes import BASE
from hamstream.sets.format.record import Changes
from hamstream.sets.journal.records import Journal
from hamstream.sets.journal.streams import CopyReader
from hamstream.sets.journal.writer import JournalWriter
from hamstream.sets.listing import Listing


class SetFile:
    def __init__(self, path: str, *, cached: bool = True) -> None:
        self.path = path
        if os.path.exists(path) and not os.path.isfile(path):
            raise FormatError("is not an ordinary file, so it is no recovery set")
        self.source = Source(path, forgiving=True, cached=cached)
        self.reader = CopyReader(cached=cached)
        try:
            self.catalog = Catalog(self._read, self.source.stat.st_size)
        except BaseException:
            self.__exit__()
            raise
        self.shape: SetShape = self.catalog.shape

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.reader.close()
        self.source.__exit__()

    @cached_property
    def journal(self) -> Journal:
        """It is empty if there is none."""
        return Journal(self.source, self.catalog.identity)

    @cached_property
    def listing(self) -> Listing:
        return Listing(self.catalog, self.journal, self.reader, self.journal.changes())

    def listing_with(self, changes: Changes) -> Listing:
        """What the set would hold after these further changes."""
        other = Listing(self.catalog, self.journal, self.reader, self.journal.changes() | changes)
        today = ((one, name) for name, one in self.listing.members.items() if other.is_in_base(one))
        other.elsewhere = {one: name for one, name in today if other.members.get(name) != one}
        return other

    def journal_writer(self) -> JournalWriter:
        return JournalWriter(self.journal, self.listing.root, self.patterns)

    @property
    def patterns(self) -> tuple[str, ...]:
        later = self.journal.excludes
        return self.catalog.index.excludes if later is None else later

    @property
    def root(self) -> str:
        """What the set protects, as seen from here."""
        folder, root = os.path.dirname(self.path), self.catalog.index.root
        if os.path.islink(self.path) or root.startswith(".."):
            real = os.path.normpath(os.path.join(real_folder(self.path), root))
            return real if os.path.isabs(self.path) else os.path.relpath(real)
        return os.path.normpath(os.path.join(folder, root))

    @property
    def namesake(self) -> str | None:
        """What lies beside it under its name and is not its root, as after a copy of both."""
        likely = self.path.removesuffix(SET_SUFFIX)
        if likely == self.path or not os.path.exists(likely):
            return None
        return None if os.path.exists(self.root) and os.path.samefile(likely, self.root) else likely

    def find_root(self, named: str | None, job: Job) -> str:
        """The root that the user has named, or else the set's own. It must be there."""
        root = named or self.root
        if not os.path.exists(root):
            index, layout = self.catalog.index, self.catalog.layout
            can_rebuild = index.entries[0].is_file and layout.longest_run >= layout.data_bytes
            cause = f"is not there, so {self.path} has nothing to check"
            raise refusal("no-file" if can_rebuild else "no-root", cause, root)
        if not named and (other := self.namesake):
            job.warn(f"{self.path} protects {root}, so {other} is not looked at", "other-root")
        return root

    @property
    def other_views(self) -> list[int]:
        """What to add to an offset of the parity, to read it under another shift."""
        return [n * self.shape.parity_bytes for n in range(1, len(self.catalog.shifts))]

    def exclusions(self, added: Iterable[str] = ()) -> Exclusions:
        """Its patterns, and then those `added`. Its own never leave out a name that it lists."""
        try:
            own = Exclusions(self.patterns)
        except ValueError as error:
            raise FormatError(f"its index is not valid: {error}") from None
        if (patterns := tuple(without_repeats([*own.patterns, *added]))) == own.patterns:
            return Exclusions(patterns, self.listing.entries)
        entries = self.listing.entries.values() if own.patterns else ()
        spared = {one.name for one in entries if own.matches(one.name, is_folder=one.is_folder)}
        return Exclusions(patterns, spared)

    def read_parity(self, offset: int, length: int) -> bytes:
        """What the file lacks, or the disk will not give, is filled in and fails its checksum.

        Past its end the parity starts again, as it would lie under each of the catalog's shifts.
        """
        number, offset = divmod(offset, self.shape.parity_bytes)
        shift = self.catalog.shifts[number]
        return b"".join(
            [
                self._read(at + shift, size).ljust(size, b"\0") if at + shift >= 0 else bytes(size)
                for at, size in self.shape.parity_extents(offset, length)
            ]
        )

    def read_own(self, place: str, offset: int, length: int) -> tuple[bytes, int]:
        """For checking the parity, or a record's copies. Those count as unreadable if flawed."""
        if place == BASE:
            before = self.source.unreadable
            return self.read_parity(offset, length), self.source.unreadable - before
        file = self.journal.data[int(place.removeprefix(BASE))]
        return bytes(length), 0 if self.reader.is_flawless(file, offset, length) else length

    @property
    def has_its_size(self) -> bool:
        return self.source.stat.st_size == self.shape.size

    def has_flawless_pages(self) -> bool:
        return self.has_its_size and self.catalog.is_flawless()

    def _read(self, offset: int, length: int) -> bytes:
        return self.source.read(offset, length) if offset < self.source.stat.st_size else b""


def real_folder(path: str) -> str:
    return os.path.dirname(os.path.realpath(path))
