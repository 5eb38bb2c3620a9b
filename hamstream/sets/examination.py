"""What is known of a folder once it has been compared with its set."""

import errno
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from hamstream.codec.code import Buffer
from hamstream.disk.census import lies_in
from hamstream.disk.finding import State
from hamstream.disk.names import JOURNAL_SUFFIX
from hamstream.disk.patterns import Exclusions
from hamstream.disk.source import CHUNK
from hamstream.report import Range
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check
from hamstream.sets.contents import Contents
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.blocks import BLOCK, add_digests, hash_blocks, runs
from hamstream.sets.format.catalog import Digests
from hamstream.sets.format.index import Entry
from hamstream.sets.format.layout import Layout
from hamstream.sets.listing import Listing
from hamstream.sets.match import Matching
from hamstream.sets.setfile import SetFile
from hamstream.sets.solve import Assessment
from hamstream.sets.tree import Tree


class Scope(NamedTuple):
    """Which files the caller asks about."""

    ignored: Exclusions = Exclusions()
    tops: frozenset[str] = frozenset()
    """If there are any, only these names count, and what lies below them."""

    def holds(self, name: str) -> bool:
        return not self.tops or name in self.tops or lies_in(name, self.tops)

    def leaves_out(self, name: str, entry: Entry, tree: Tree) -> bool:
        """Whether the caller has excluded this file, or writes it itself."""
        is_ignored = bool(name) and self.ignored.matches(name, is_folder=entry.is_folder)
        return (
            is_ignored or name in tree.own or (JOURNAL_SUFFIX in name and lies_in(name, tree.own))
        )


class SetHealth(NamedTuple):
    """The state of the set itself."""

    is_damaged: bool = False
    lost_parity: int = 0
    """How many bytes of parity are nowhere in it."""
    unreadable: int = 0
    damaged_copies: frozenset[int] = frozenset()
    """The records of the journal whose copies are not flawless."""


@dataclass(frozen=True)
class Examination:
    """What was found. The right bytes of each file can be read from it while it is open."""

    stored: SetFile
    tree: Tree
    budget: Budget
    matching: Matching
    contents: Contents
    health: SetHealth
    scope: Scope
    harmed: list[EntryFinding]
    """All that is harmed, even outside the scope."""
    assessment: Assessment

    @property
    def listing(self) -> Listing:
        return self.matching.sides.listing

    @property
    def layout(self) -> Layout:
        return self.listing.layout

    @property
    def digests(self) -> Digests:
        return self.listing.digests

    @cached_property
    def recorded_folders(self) -> dict[str, Entry]:
        """By their names, and also as this disk spells those."""
        folders = {name: one for name, one in self.listing.entries.items() if one.is_folder}
        homes = self.matching.homes
        return {homes[name]: folders[name] for name in homes.keys() & folders.keys()} | folders

    def findings(self) -> Iterator[EntryFinding]:
        """One for each entry, and then one for each newcomer."""
        notable, members = self.matching.findings, self.listing.members
        recorded = (
            notable.get(one.name)
            or EntryFinding(State.INTACT, one, one.name, members.get(one.name))
            for one in self.matching.entries
        )
        for one in chain(recorded, self.matching.newcomers()):
            if not self.passes_over(one):
                yield one

    def passes_over(self, one: EntryFinding) -> bool:
        scope = self.scope
        is_asked_for = not scope.tops or scope.holds(one.name) or scope.holds(one.entry.name)
        return not is_asked_for or scope.leaves_out(one.name, one.entry, self.tree)

    def right_pieces(self, finding: EntryFinding, *, whole: bool) -> Iterator[tuple[int, Buffer]]:
        """What belongs in a file, by offset: all of it, or only where it is wrong.

        Checksums have only said where to look, and the digest decides. So this raises OSError at
        its end if the digest does not hold, and nothing may be put in place before that.
        """
        if (member := finding.member) is None:
            return
        check, digest = None if whole else finding.check, 0
        for offset, length in wrong_pieces(finding.entry.size, check):
            data = self.contents.read(member, offset, length)
            digest += sum(hash_blocks(data, offset // BLOCK))
            yield offset, data
        rest = check.digest - check.bad_digest if check else 0
        if add_digests(digest, rest) != self.digests[member]:
            cause = "what was rebuilt does not have the file's hash"
            raise OSError(errno.EBADMSG, cause, self.tree.path(finding.name))

    def right_chunks(self, finding: EntryFinding) -> Iterator[Buffer]:
        return (data for _, data in self.right_pieces(finding, whole=True))

    def content_of(self, finding: EntryFinding) -> int | None:
        """The digest that the set has for it, if it has any data."""
        return None if finding.member is None else self.digests[finding.member]


def wrong_pieces(size: int, check: Check | None) -> Iterator[Range]:
    """What is not right where it lies, which is everything in a file that was not checked."""
    if check is None:
        return in_pieces([Range(0, size)])
    blocks = runs(check.bad, 0, len(check.bad)) if check.bad else ()
    return in_pieces(Range(a * BLOCK, min(b * BLOCK, size) - a * BLOCK) for a, b in blocks)


def in_pieces(ranges: Iterable[Range]) -> Iterator[Range]:
    for start, length in ranges:
        for at in range(start, start + length, CHUNK):
            yield Range(at, min(CHUNK, start + length - at))
