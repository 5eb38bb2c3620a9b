"""Decides whether an update may take in what has changed, and whether it may do so in silence.

Only what is plainly ordinary passes without a word. All else is a doubt, which keeps the old set.
"""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from hamstream.disk.finding import State
from hamstream.disk.rules import Decision, Parity, on_protect
from hamstream.result import RefusedError, refusal
from hamstream.sets.census import Census
from hamstream.sets.examination import Examination
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.index import Entry
from hamstream.sets.results import EntryResult, describe, entry_result
from hamstream.sets.tree import Tree
from hamstream.sets.witness import Witnesses, rot_seen_by
from hamstream.units import counted

_BARE = 10  # a root with this many times fewer bytes than its set knows holds only strays


class Review(NamedTuple):
    """How a folder stands to its old set. With the defaults, there is no old set."""

    changes: Sequence[EntryFinding] = ()
    doubts: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """What must be said, though it is no reason to keep the old set."""
    proved: Mapping[str, int] = MappingProxyType({})
    """The digest of each file that has not changed."""
    is_current: bool = False
    busy: Collection[str] = ()
    """The files that changed while they were being checked."""

    @property
    def status(self) -> str:
        return "current" if self.is_current else "protected"


def review_changes(found: Examination, *, is_same: bool, update: bool, force: bool) -> Review:
    """Decide on each change by the rule book. Raises if any may not be taken.

    `is_same` says that the index has not changed.
    """
    changes, doubts, refused, proved, busy = [], list[str](), [], {}, set()
    for finding in found.findings():
        if finding.state == State.INTACT and finding.member is not None:
            proved[finding.name] = found.digests[finding.member]
        if finding.is_busy and (update or force) and finding.name:
            busy |= {finding.name, finding.entry.name}
        elif finding.state != State.INTACT or finding.renamed_from:
            changes.append(finding)
            decision = on_protect(finding, Parity.SET, update=update, force=force)
            if decision is Decision.DOUBT:
                doubts.append(describe_doubt(finding, found.tree))
            elif decision is Decision.REFUSE:
                refused.append(refused_entry(finding, found.tree))
    if refused:
        raise _changed_files(found.stored.path, refused)
    if is_same and not (changes or busy or found.health.is_damaged or found.health.damaged_copies):
        return Review(is_current=True)
    if not force:
        _refuse_if_unmounted(found, changes)
    census = Census(found, changes)
    doubts += [*census.doubts()] or _doubts_of_size(found, changes)
    if is_elsewhere(found) and (found.harmed or os.path.exists(found.stored.root)):
        stored = found.stored
        doubts.append(
            f"{stored.path}: was made for {stored.root}, and is now for {found.tree.root}"
        )
    return Review(changes, doubts, list(census.remarks()), proved, busy=busy)


def refuse_rot_seen_elsewhere(tree: Tree, path: str, review: Review) -> None:
    unproved = (one for one in tree.entries.values() if one.size and one.name not in review.proved)
    if refused := dict(rot_seen_elsewhere(tree, path, unproved)):
        raise _changed_files(path, list(refused.values()))


def rot_seen_elsewhere(
    tree: Tree, path: str, entries: Iterable[Entry]
) -> Iterator[tuple[str, EntryResult]]:
    """A file that the set cannot vouch for may have a sidecar, a `.ham` or another set."""
    witnesses = Witnesses()
    for entry in entries:
        if parity := witnesses.seeing_rot(file := tree.path(entry.name), path):
            yield (
                entry.name,
                EntryResult(file, "error", entry.size, error=rot_seen_by(parity, file)),
            )


def describe_doubt(finding: EntryFinding, tree: Tree) -> str:
    taken = "deleted" if finding.state == State.MISSING else "edited"
    return f"{tree.path(finding.name)}: taken as {taken}, but {finding.doubt}"


def _changed_files(path: str, files: list[EntryResult]) -> RefusedError:
    outcome = "is left as it was" if os.path.exists(path) else "was not written"
    error = refusal("changed", f"{outcome}, because of {counted(len(files), 'changed file')}", path)
    error.files = tuple(files)
    return error


def refused_entry(finding: EntryFinding, tree: Tree) -> EntryResult:
    reason = "suspect" if finding.suspect else str(finding.state.name).lower()
    error = refusal(reason, describe(finding, tree), tree.path(finding.name))
    return entry_result(finding, tree, "error", error=error)


def is_elsewhere(found: Examination) -> bool:
    return os.path.realpath(found.stored.root) != os.path.realpath(found.tree.root)


def _refuse_if_unmounted(found: Examination, changes: list[EntryFinding]) -> None:
    """A disk that is not mounted looks like deleted files, with perhaps a stray one beside."""
    gone = sum(one.state == State.MISSING and one.member is not None for one in changes)
    is_bare = (
        _BARE * sum(one.size for one in found.tree.entries.values()) < found.listing.data_bytes
    )
    if 0 < gone == len(found.listing.members) and (is_bare or is_elsewhere(found)):
        cause = f"none of the files of {found.stored.path} is there; is the disk mounted?"
        raise refusal("unmounted", cause)


def _doubts_of_size(found: Examination, changes: list[EntryFinding]) -> Iterator[str]:
    tree = found.tree
    names = {one.name for one in changes if one.state != State.MISSING} & tree.entries.keys()
    then = sum(one.entry.size for one in changes if one.member is not None)
    shrunk = then - sum(tree.entries[name].size for name in names)
    if 4 * shrunk > found.listing.data_bytes and shrunk > BLOCK:
        share = f"{shrunk / found.listing.data_bytes:.0%}"
        yield f"{tree.root}: {share} of what the set held is gone; is every disk mounted?"
