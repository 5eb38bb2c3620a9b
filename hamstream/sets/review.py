"""Decides whether an update may take in what has changed, and whether it may do so in silence.

Only what is plainly ordinary passes without a word. All else is a doubt, which keeps the old set.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from hamstream.disk.census import (
    count_by_folder,
    lies_in,
    mostly_changed,
    widely_changed,
    with_those_below,
)
from hamstream.disk.finding import State, is_shifted, same_time
from hamstream.disk.rules import Decision, Parity, on_protect
from hamstream.result import RefusedError, refusal
from hamstream.sets.examine import Examination
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.index import Entry
from hamstream.sets.results import EntryResult, describe, entry_result
from hamstream.sets.tree import Tree
from hamstream.sets.witness import Witnesses, rot_seen_by
from hamstream.units import counted

_BARE = 10  # a root with this many times fewer bytes than its set knows holds only strays
_MOST_REPLACED = 2  # so many files, such as dumps, may give way to new ones as all of a folder


class Review(NamedTuple):
    """How a folder stands to its old set. With the defaults, there is no old set."""

    changes: Sequence[EntryFinding] = ()
    doubts: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """What must be said, though it is no reason to keep the old set."""
    proved: Mapping[str, int] = MappingProxyType({})
    """The digest of each file that has not changed."""
    is_current: bool = False

    @property
    def status(self) -> str:
        return "current" if self.is_current else "protected"


def review_changes(found: Examination, *, is_same: bool, update: bool, force: bool) -> Review:
    """Decide on each change by the rule book. Raises if any may not be taken.

    `is_same` says that the index has not changed.
    """
    changes, doubts, refused, proved = [], list[str](), [], {}
    for finding in found.findings():
        if finding.state == State.INTACT and finding.member is not None:
            proved[finding.name] = found.digests[finding.member]
        if finding.state != State.INTACT or finding.renamed_from:
            changes.append(finding)
            decision = on_protect(finding, Parity.SET, update=update, force=force)
            if decision is Decision.DOUBT:
                taken = "deleted" if finding.state == State.MISSING else "edited"
                doubts.append(
                    f"{found.tree.path(finding.name)}: taken as {taken}, but {finding.doubt}"
                )
            elif decision is Decision.REFUSE:
                refused.append(_refused(finding, found.tree))
    if refused:
        raise _changed_files(found.stored.path, refused)
    if is_same and not (changes or found.health.is_damaged):
        return Review(is_current=True)
    if not force:
        _refuse_if_unmounted(found, changes)
    census = _Census(found, changes)
    doubts += [*census.doubts()] or _doubts_of_size(found, changes)
    if _is_elsewhere(found) and (found.harmed or os.path.exists(found.stored.root)):
        stored = found.stored
        doubts.append(
            f"{stored.path}: was made for {stored.root}, and is now for {found.tree.root}"
        )
    return Review(changes, doubts, list(census.remarks()), proved)


def refuse_rot_seen_elsewhere(tree: Tree, path: str, review: Review) -> None:
    """A file that the old set cannot vouch for may have a sidecar, a `.ham` or another set."""
    witnesses, refused = Witnesses(), []
    for name, entry in tree.entries.items():
        is_unproved = entry.size and name not in review.proved
        if is_unproved and (parity := witnesses.seeing_rot(tree.path(name), path)):
            error = rot_seen_by(parity, tree.path(name))
            refused.append(EntryResult(tree.path(name), "error", entry.size, error=error))
    if refused:
        raise _changed_files(path, refused)


def _changed_files(path: str, files: list[EntryResult]) -> RefusedError:
    outcome = "is left as it was" if os.path.exists(path) else "was not written"
    error = refusal("changed", f"{outcome}, because of {counted(len(files), 'changed file')}", path)
    error.files = tuple(files)
    return error


def _refused(finding: EntryFinding, tree: Tree) -> EntryResult:
    reason = "suspect" if finding.suspect else str(finding.state.name).lower()
    error = refusal(reason, describe(finding, tree), tree.path(finding.name))
    return entry_result(finding, tree, "error", error=error)


def _is_elsewhere(found: Examination) -> bool:
    return os.path.realpath(found.stored.root) != os.path.realpath(found.tree.root)


def _refuse_if_unmounted(found: Examination, changes: list[EntryFinding]) -> None:
    """A disk that is not mounted looks like deleted files, with perhaps a stray one beside."""
    gone = sum(one.state == State.MISSING and one.member is not None for one in changes)
    is_bare = _BARE * sum(one.size for one in found.tree.entries.values()) < found.layout.data_bytes
    if 0 < gone == len(found.layout.entry_numbers) and (is_bare or _is_elsewhere(found)):
        cause = f"none of the files of {found.stored.path} is there; is the disk mounted?"
        raise refusal("unmounted", cause)


def _doubts_of_size(found: Examination, changes: list[EntryFinding]) -> Iterator[str]:
    tree = found.tree
    names = {one.name for one in changes if one.state != State.MISSING} & tree.entries.keys()
    then = sum(one.entry.size for one in changes if one.member is not None)
    shrunk = then - sum(tree.entries[name].size for name in names)
    if 4 * shrunk > found.layout.data_bytes and shrunk > BLOCK:
        share = f"{shrunk / found.layout.data_bytes:.0%}"
        yield f"{tree.root}: {share} of what the set held is gone; is every disk mounted?"


class _Census:
    """What has become of each folder's files. Only files that had data count."""

    def __init__(self, found: Examination, changes: list[EntryFinding]) -> None:
        self._found, self._tree, self._changes = found, found.tree, changes
        old = [one for one in changes if one.member is not None]
        self._held = count_by_folder(found.matching.sides.members)
        self._gone = count_by_folder(one.entry.name for one in old if one.state == State.MISSING)
        self._moved = count_by_folder(one.entry.name for one in old if one.renamed_from)
        self._emptied = self._find_emptied()
        altered = (one.entry.name for one in old if one.is_harmed and not one.is_slight)
        self._altered = count_by_folder(one for one in altered if not lies_in(one, self._emptied))

    def doubts(self) -> Iterator[str]:
        path, held = self._tree.path, self._held
        for folder in _topmost(self._emptied):
            files = counted(self._gone[folder], "file")
            yield f"{path(folder)}: forgotten, with {files}; if it is a disk, is that mounted?"
        for folder in _topmost(widely_changed(self._altered, held)):
            share = f"{self._altered[folder]:,} of its {counted(held[folder], 'file')}"
            yield f"{path(folder)}: {share} have been rewritten or deleted at once"
        restamped = count_by_folder(
            then.name
            for then, now in self._found.matching.intact_files()
            if not (same_time(now.mtime, then.mtime) or is_shifted(now.mtime, then.mtime))
        )
        for folder in _topmost(mostly_changed(restamped, held)):
            files = counted(restamped[folder], "file")
            yield f"{path(folder)}: {files} have lost their mtimes, so rot could pass for an edit"

    def remarks(self) -> Iterator[str]:
        found, gone = self._found, (one for one in self._changes if one.state == State.MISSING)
        for folder in _topmost({one.entry.name for one in gone if one.entry.is_folder}):
            if not lies_in(f"{folder}/", self._emptied):
                yield f"{self._tree.path(folder)}: the folder is gone, and is forgotten"
        if count := sum(one.entry.is_file for one in found.harmed if found.passes_over(one)):
            yield f"{found.stored.path}: no longer holds {counted(count, 'file')}, now left out"

    def _find_emptied(self) -> set[str]:
        """The folders that have lost files, and kept none. A stray may lie on a mount point."""
        if not self._gone:
            return set()
        lost = _bytes_by_folder(one.entry for one in self._changes if one.state == State.MISSING)
        there = _bytes_by_folder(self._tree.entries.values())
        return {
            folder
            for folder, count in self._gone.items()
            if count + self._moved[folder] == self._held[folder]
            and (count > _MOST_REPLACED or 2 * there[folder] < lost[folder])
        }


def _topmost(folders: set[str]) -> list[str]:
    return sorted(folder for folder in folders if not lies_in(folder, folders))


def _bytes_by_folder(entries: Iterable[Entry]) -> Counter[str]:
    sizes = Counter[str]()
    for entry in entries:
        sizes[entry.name.rpartition("/")[0]] += entry.size
    return with_those_below(sizes)
