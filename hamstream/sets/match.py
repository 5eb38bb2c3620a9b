"""Reads a folder, and pairs what is in it with the entries of a set."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os.path import dirname

from hamstream.disk.finding import Differences, State, is_wiped, same_time
from hamstream.disk.source import changed_error
from hamstream.report import Range
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.blocks import BLOCK, checksums_of, hash_blocks
from hamstream.sets.format.index import Entry
from hamstream.sets.listing import Listing
from hamstream.sets.renames import Content, find_moves, find_respellings
from hamstream.sets.tree import Tree

_SAMPLED = (0, 1, 2, 5, 17, 65, 257, 4097)


Sought = dict[str, tuple[Entry, Content]]
"""The entries that are not intact under their own names, with what they should hold."""
Strays = dict[str, tuple[Entry, Content | None]]
"""Whatever is in the folder and is not an intact entry under its own name, with what it holds."""


@dataclass(frozen=True)
class Matching:
    """A file that differs from its entry is called rotten here, until the evidence is weighed."""

    sides: "Sides"
    entries: Collection[Entry]
    """Those that were compared."""
    findings: dict[str, EntryFinding]
    """One for every entry that is not intact under its recorded name, by that name."""
    strays: Strays
    checks_at_home: dict[str, Check | None]
    """For each entry whose move is only a guess, how the file under its old name compares."""
    homes: dict[str, str]
    """Where each entry belongs, if the disk has respelled its name or its folder's."""

    @property
    def is_whole(self) -> bool:
        """Whether every entry was compared."""
        return len(self.entries) == len(self.sides.listing.entries)

    def copies(self, members: Iterable[int]) -> dict[Content, str]:
        """For each content that these members should have, the name of a file that has it.

        Where only a part was compared, a small file is cheaper to rebuild than its twin is to find.
        """
        listing, there = self.sides.listing, self.sides.tree.entries
        is_whole = self.is_whole
        contents = {member: listing.content(member) for member in members}
        wanted = set(contents.values())
        sizes = {
            size
            for member, (size, _) in contents.items()
            if is_whole or size > BLOCK or not listing.is_in_base(member)
        }
        found: dict[Content, str] = {
            it: name for name, (_, it) in self.strays.items() if it in wanted
        }
        for name, member in listing.members.items() if sizes else ():
            is_likely = listing.layout.sizes[member] in sizes and name in there
            is_likely = is_likely and (is_whole or there[name] == listing.entries[name])
            if is_likely and name not in self.findings and listing.content(member) in wanted:
                found[listing.content(member)] = name
        return found

    def unpair(self, finding: EntryFinding) -> None:
        """Take back the guess that an entry is now the file at `finding.name`."""
        finding.renamed_from, finding.successor, name = None, finding.name, finding.entry.name
        finding.name, finding.check = self.homes.get(name, name), self.checks_at_home[name]
        finding.state = State.EDITED if finding.check else State.MISSING
        finding.why = "its mtime has changed" if finding.check else ""
        finding.holes, finding.shifted_bytes = [Range(0, finding.entry.size)], 0

    def intact_files(self) -> Iterator[tuple[Entry, Entry]]:
        """Each intact file as it was recorded, and as it was found."""
        for entry in self.sides.listing.entries.values():
            finding = self.findings.get(entry.name)
            there = self.sides.tree.entries.get(finding.name if finding else entry.name)
            if there and there.size == entry.size > 0 and not (finding and finding.is_harmed):
                yield entry, there

    def newcomers(self) -> Iterator[EntryFinding]:
        claimed = {one.name for one in self.findings.values() if one.state != State.MISSING}
        for name, (entry, _) in self.strays.items():
            if name not in claimed:
                yield EntryFinding(State.NEW, entry, name)


def match(listing: Listing, tree: Tree, budget: Budget, entries: Collection[Entry]) -> Matching:
    """Check these entries under their own names, and then seek the ones that are not there."""
    sides, members = Sides(listing, tree, budget), listing.members
    checks = sides.check(((one.name, one.name) for one in entries if one.size), "checking")
    sought = {
        one.name: (one, sides.recorded(one))
        for one in entries
        if one.name in checks or not _is_in_place(one, tree)
    }
    strays = _find_strays(sides, sought, checks)
    homes = _find_homes(tree, sought, strays)
    moves = _find_moves(sides, sought, strays, checks, homes)
    guessed = {old: new for old, new in moves.items() if strays[new][1] != sought[old][1]}
    respelled = [(old, new) for old, new in homes.items() if old in members and old not in moves]
    checks |= sides.check(respelled, "checking renamed files")
    checks_at_home = {name: checks.get(name) for name in guessed}
    for name, check in sides.check(guessed.items(), "checking renamed files").items():
        if check.error:  # so the guess cannot be tested
            del moves[name], guessed[name]
        else:
            checks[name] = check
    taken, findings = set(moves.values()), {}
    for name, (entry, _) in sought.items():
        place = moves.get(name) or homes.get(name, name)
        finding = findings[name] = EntryFinding(State.MISSING, entry, place, members.get(name))
        found = None if place in taken and name not in moves else tree.entries.get(place)
        is_respelled_folder = entry.is_folder and found and found.is_folder
        if (name in moves and name not in guessed) or is_respelled_folder:
            finding.state = State.INTACT
        elif error := _error(name, checks, tree):
            finding.state, finding.why = State.UNREAD, error.strerror or str(error)
            finding.error = error
        elif found and found.is_file and entry.is_file:
            finding.state, finding.check = State.ROTTEN, checks.get(name, Check())
        elif found:
            finding.state, finding.why = State.EDITED, f"it is now {_kind(found)}"
            finding.doubt = "" if found.is_link and entry.is_link else finding.why
        else:
            finding.doubt = ""
        if name in moves:
            finding.renamed_from = name
    _forget_emptied_folders(findings, entries)
    checks_at_home |= dict.fromkeys(taken & checks_at_home.keys())
    return Matching(sides, entries, findings, strays, checks_at_home, homes)


def _find_homes(tree: Tree, sought: Sought, strays: Strays) -> dict[str, str]:
    """A file that has an entry of its own is no other one respelled, though a folder may be."""
    homes = find_respellings(sought, tree.entries, lambda name: os.path.lexists(tree.path(name)))
    return {
        name: home
        for name, home in homes.items()
        if (there := tree.entries.get(home)) is None
        or (there.is_folder and sought[name][0].is_folder)
        or (home in strays and home not in sought)
    }


def _find_moves(
    sides: "Sides", sought: Sought, strays: Strays, checks: dict[str, Check], homes: dict[str, str]
) -> dict[str, str]:
    """What is respelled, or cannot be read, takes no part in the guessing."""
    tree, at_home = sides.tree, {old: new for old, new in homes.items() if new in strays}
    unread = (name for name in sought if _error(name, checks, tree))
    settled = {*unread, *at_home, *at_home.values()}

    def are_alike(name: str, other: str) -> bool:
        (entry, _), (found, _), check = sought[name], strays[name], checks.get(name)
        if not (check and check.bad and check.bad.count() == 1 and found.size == entry.size):
            return False
        differences, offset = Differences(entry.size), check.bad.find(1) * BLOCK
        differences.compare(*(tree.read(one, offset, BLOCK)[0] for one in (name, other)))
        return same_time(found.mtime, entry.mtime) and differences.look_like_rot

    moves = find_moves(
        {name: one for name, one in sought.items() if name not in settled},
        {name: one for name, one in strays.items() if name not in settled},
        sides.recorded_samples,
        sides.found_samples,
        are_alike,
    )
    return moves | {old: new for old, new in at_home.items() if strays[new][1] == sought[old][1]}


@dataclass(frozen=True)
class Sides:
    """The set and the folder, and the ways to compare them."""

    listing: Listing
    tree: Tree
    budget: Budget

    def check(self, places: Iterable[tuple[str, str]], doing: str) -> dict[str, Check]:
        """Compare entries with the files at these places, and keep what is not routine."""
        listing, found, subjects = self.listing, self.tree.entries, []
        names: dict[int | None, str] = {}  # of those that are sought under another name
        for name, place in places:
            if place in found and found[place].is_file:
                member = listing.members[name]
                subjects.append(FileToCheck(place, listing.layout.sizes[member], member))
                names |= {} if place == name else {member: name}

        def is_routine(subject: FileToCheck, check: Check) -> bool:
            is_right = check.digest == listing.digests[subject.member or 0] and not check.unreadable
            is_in_place = subject.member not in names and found[subject.name].size == subject.size
            return is_right and is_in_place

        checks = check_files(listing, subjects, self.tree.read, self.budget, doing, is_routine)
        for subject, check in checks.items():
            if not check.error and self.tree.has_changed(subject.name):  # so this was no rot
                check.error = changed_error(self.tree.path(subject.name))
        return {names.get(one.member, one.name): check for one, check in checks.items()}

    def recorded(self, entry: Entry) -> Content:
        if entry.size:
            return self.listing.content(self.listing.members[entry.name])
        return _dataless_content(entry)

    def recorded_samples(self, entry: Entry) -> Iterator[tuple[int, bytes]]:
        checksum = partial(self.listing.checksums, self.listing.members[entry.name], count=1)
        return ((n, checksum(n)) for n in _SAMPLED if n * BLOCK < entry.size)

    def found_samples(self, found: Entry) -> Iterator[tuple[int, bytes]]:
        with suppress(OSError):
            for number in (n for n in _SAMPLED if n * BLOCK < found.size):
                block, _ = self.tree.read(found.name, number * BLOCK, BLOCK)
                if not is_wiped(block):
                    yield number, checksums_of(hash_blocks(block, number))


def _is_in_place(entry: Entry, tree: Tree) -> bool:
    """Whether something of its kind has its name. A file's data is checked apart."""
    if not (found := tree.entries.get(entry.name)):
        return False
    if entry.size:
        return found.is_file
    return not found.size and _dataless_content(found) == _dataless_content(entry)


def _find_strays(sides: Sides, sought: Sought, checks: dict[str, Check]) -> Strays:
    """Only files of a size that is sought are read."""
    tree, strays = sides.tree, Strays()
    sizes, unknown = {entry.size for entry, _ in sought.values()}, []

    def note_content(found: Entry, check: Check) -> None:
        if not (check.error or check.unreadable):
            strays[found.name] = found, (found.size, check.digest)

    for name, found in tree.entries.items():
        if name in sides.listing.entries and name not in sought:
            continue
        strays[name] = found, None if found.size else _dataless_content(found)
        if name in checks and found.size == sought[name][0].size:
            note_content(found, checks[name])
        elif found.size and found.size in sizes:
            unknown.append(FileToCheck(name, found.size, None))
    hashed = check_files(sides.listing, unknown, tree.read, sides.budget, "seeking renames")
    for subject, check in hashed.items():
        note_content(tree.entries[subject.name], check)
    return strays


def _error(name: str, checks: dict[str, Check], tree: Tree) -> OSError | None:
    return checks[name].error if name in checks else tree.error_above(name)


def _kind(found: Entry) -> str:
    if found.is_link:
        return f"a link to {found.target}"
    return "a file" if found.is_file else "a folder"


def _forget_emptied_folders(findings: dict[str, EntryFinding], entries: Iterable[Entry]) -> None:
    """A folder is not missed if all that it held has moved elsewhere."""
    if not any(one.entry.is_folder and one.is_harmed for one in findings.values()):
        return
    filled = {dirname(entry.name) for entry in entries if entry.name}
    needed: set[str] = set()
    for name, finding in reversed(findings.items()):
        is_emptied = name in filled and name not in needed
        if finding.state == State.MISSING and is_emptied:
            finding.state = State.INTACT
        elif finding.is_harmed and not finding.renamed_from:
            needed.add(dirname(name))


def _dataless_content(entry: Entry) -> Content:
    return entry.is_folder, entry.target
