"""Reads a folder, and pairs what is in it with the entries of a set."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from os.path import dirname

from hamstream.disk.finding import is_wiped
from hamstream.disk.source import changed_error
from hamstream.report import Range
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.finding import Finding, State
from hamstream.sets.format.blocks import BLOCK, checksums_of, hash_blocks
from hamstream.sets.format.catalog import Catalog
from hamstream.sets.format.index import Entry
from hamstream.sets.renames import Content, find_moves
from hamstream.sets.tree import Tree

_SAMPLED = (0, 1, 2, 5, 17, 65, 257, 4097)


@dataclass
class Matching:
    """A file that differs from its entry is called rotten here, until the evidence is weighed."""

    catalog: Catalog
    tree: Tree
    budget: Budget

    def __post_init__(self) -> None:
        layout, entries = self.catalog.layout, self.catalog.index.entries
        self.digests = self.catalog.digests()
        self.members = {entries[n].name: member for member, n in enumerate(layout.entry_numbers)}
        self.findings: dict[str, Finding] = {}
        """By recorded name, for every entry that is not intact under that name."""
        self.strays: dict[str, tuple[Entry, Content | None]] = {}
        """Whatever is in the folder, and is not an intact entry under its own name."""
        self._checks = self._check(((name, name) for name in self.members), "checking")
        sought = {one.name: (one, self._recorded(one)) for one in entries if not self._is_home(one)}
        self._identify_strays(sought)
        readable = {name: one for name, one in sought.items() if not self._error(name)}
        moves = find_moves(readable, self.strays, self._recorded_samples, self._found_samples)
        guessed = {old: new for old, new in moves.items() if self.strays[new][1] != sought[old][1]}
        self._checks_at_home = {name: self._checks.get(name) for name in guessed}
        self._checks |= self._check(guessed.items(), "checking renamed files")
        taken = self._taken = set(moves.values())
        for name, (entry, _) in sought.items():
            if name in moves and name not in guessed:
                self.findings[name] = Finding(
                    entry, moves[name], State.INTACT, self.members.get(name)
                )
            else:
                self.findings[name] = self._finding(entry, moves.get(name, name), name in taken)
        self._forget_emptied_folders()

    def copies(self) -> dict[Content, str]:
        """For each content that a harmed file should have, the name of a file that has it."""
        wanted = {self._recorded(one.entry) for one in self.findings.values() if one.is_harmed}
        found = {content: name for name, (_, content) in self.strays.items() if content in wanted}
        for name, member in self.members.items() if wanted else ():
            content = self.catalog.layout.sizes[member], self.digests[member]
            if content in wanted and name not in self.findings:
                found[content] = name
        return found

    def unpair(self, finding: Finding) -> None:
        """Take back the guess that an entry is now the file at `finding.name`."""
        name = finding.name = finding.entry.name
        finding.check = None if name in self._taken else self._checks_at_home[name]
        finding.state = State.EDITED if finding.check else State.MISSING
        finding.why = "its mtime has changed" if finding.check else ""
        finding.holes, finding.shifted_bytes = [Range(0, finding.entry.size)], 0

    def intact_files(self) -> Iterator[tuple[Entry, Entry]]:
        """Each as it was recorded, and as it was found."""
        for entry in self.catalog.index.entries:
            finding = self.findings.get(entry.name)
            if entry.size and not (finding and finding.is_harmed):
                yield entry, self.tree.entries[finding.name if finding else entry.name]

    def newcomers(self) -> Iterator[Finding]:
        claimed = {one.name for one in self.findings.values() if one.state != State.MISSING}
        for name, (entry, _) in self.strays.items():
            if name not in claimed:
                yield Finding(entry, name, State.NEW)

    def _check(self, places: Iterable[tuple[str, str]], doing: str) -> dict[str, Check]:
        """Compare members with the files at these places, and keep what is not routine."""
        layout, found, entries = self.catalog.layout, self.tree.entries, self.catalog.index.entries
        subjects = [
            FileToCheck(place, layout.sizes[self.members[name]], self.members[name])
            for name, place in places
            if place in found and found[place].is_file
        ]

        def name_of(subject: FileToCheck) -> str:
            assert subject.member is not None
            return entries[layout.entry_numbers[subject.member]].name

        def is_routine(subject: FileToCheck, check: Check) -> bool:
            is_right = check.digest == self.digests[self.members[name_of(subject)]]
            is_in_place = (
                subject.name == name_of(subject) and found[subject.name].size == subject.size
            )
            return is_right and is_in_place and not check.unreadable

        checks = check_files(self.catalog, subjects, self.tree.read, self.budget, doing, is_routine)
        for subject, check in checks.items():
            if not check.error and self.tree.has_changed(subject.name):  # so this was no rot
                check.error = changed_error(self.tree.path(subject.name))
        return {name_of(subject): check for subject, check in checks.items()}

    def _recorded(self, entry: Entry) -> Content:
        if entry.size:
            return entry.size, self.digests[self.members[entry.name]]
        return _dataless_content(entry)

    def _recorded_samples(self, entry: Entry) -> Iterator[tuple[int, bytes]]:
        first, stop = self.catalog.layout.block_range(self.members[entry.name])
        return ((n, self.catalog.checksums(first + n, 1)) for n in _SAMPLED if first + n < stop)

    def _found_samples(self, found: Entry) -> Iterator[tuple[int, bytes]]:
        with suppress(OSError):
            for number in (n for n in _SAMPLED if n * BLOCK < found.size):
                block, _ = self.tree.read(found.name, number * BLOCK, BLOCK)
                if not is_wiped(block):
                    yield number, checksums_of(hash_blocks(block, number))

    def _is_home(self, entry: Entry) -> bool:
        if not (found := self.tree.entries.get(entry.name)) or entry.name in self._checks:
            return False
        if entry.size:
            return found.is_file
        return not found.size and _dataless_content(found) == _dataless_content(entry)

    def _identify_strays(self, sought: dict[str, tuple[Entry, Content]]) -> None:
        """Only files of a size that is sought are read."""
        dataless = {entry.name for entry in self.catalog.index.entries if not entry.size}
        sizes, unknown = {entry.size for entry, _ in sought.values()}, []
        for name, found in self.tree.entries.items():
            if (name in self.members or name in dataless) and name not in sought:
                continue
            self.strays[name] = found, None if found.size else _dataless_content(found)
            if name in self._checks and found.size == sought[name][0].size:
                self._note_content(found, self._checks[name])
            elif found.size and found.size in sizes:
                unknown.append(FileToCheck(name, found.size, None))
        checks = check_files(self.catalog, unknown, self.tree.read, self.budget, "seeking renames")
        for subject, check in checks.items():
            self._note_content(self.tree.entries[subject.name], check)

    def _note_content(self, found: Entry, check: Check) -> None:
        if not (check.error or check.unreadable):
            self.strays[found.name] = found, (found.size, check.digest)

    def _error(self, name: str) -> OSError | None:
        check = self._checks.get(name)
        return check.error if check else self.tree.error_above(name)

    def _finding(self, entry: Entry, place: str, is_taken: bool) -> Finding:
        member, found = self.members.get(entry.name), self.tree.entries.get(place)
        if error := self._error(entry.name):
            return Finding(
                entry, entry.name, State.UNREAD, member, why=error.strerror or str(error)
            )
        if not found or (is_taken and place == entry.name):
            return Finding(entry, place, State.MISSING, member)
        if not (found.is_file and entry.is_file):
            kind = "a file" if found.is_file else "a folder"
            kind = f"a link to {found.target}" if found.is_link else kind
            return Finding(entry, place, State.EDITED, member, why=f"it is now {kind}")
        return Finding(entry, place, State.ROTTEN, member, self._checks.get(entry.name, Check()))

    def _forget_emptied_folders(self) -> None:
        """A folder is not missed if all that it held has moved elsewhere."""
        gone = [one for one in self.findings.values() if one.entry.is_folder and one.is_harmed]
        if not gone:
            return
        filled = {dirname(entry.name) for entry in self.catalog.index.entries[1:]}
        needed: set[str] = set()
        for name, finding in reversed(self.findings.items()):
            is_emptied = name in filled and name not in needed
            if finding.state == State.MISSING and is_emptied:
                finding.state = State.INTACT
            elif finding.is_harmed and not finding.is_renamed:
                needed.add(dirname(name))


def _dataless_content(entry: Entry) -> Content:
    return entry.is_folder, entry.target
