"""Decides which changes a sync takes in, and which it holds back.

What it takes can be taken back for a time, so a doubt is only said. What would spend the margin, or
is plainly rot or an accident, waits for the user.
"""

import os
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from hamstream.disk.census import lies_in
from hamstream.disk.finding import State, same_time
from hamstream.disk.rules import Decision, Parity, on_protect
from hamstream.result import refusal
from hamstream.sets.census import Census
from hamstream.sets.examination import Examination
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.bands import LEAST_MARGIN, margin_with, whole_holes
from hamstream.sets.results import EntryResult, describe, entry_result
from hamstream.sets.review import describe_doubt, is_elsewhere, refused_entry, rot_seen_elsewhere
from hamstream.sets.tree import Tree
from hamstream.sets.update import Update


class Verdict(NamedTuple):
    taken: list[EntryFinding]
    held: dict[str, EntryResult]
    """By the name that the set has, or is to have."""
    unread: dict[str, OSError]
    doubts: list[str]


def decide(found: Examination, update: Update, *, force: bool) -> Verdict:
    """Tell the update what to leave, and the digests of the files that have only moved."""
    tree, findings = found.tree, list(found.findings())
    changes = [one for one in findings if one.state != State.INTACT or one.renamed_from]
    decisions = [on_protect(one, Parity.SET, update=True, force=force) for one in changes]
    refused = [one for one, it in zip(changes, decisions, strict=True) if it is Decision.REFUSE]
    allowed = [one for one, it in zip(changes, decisions, strict=True) if it is not Decision.REFUSE]
    verdict = Verdict([], {}, {}, [])
    for finding in refused:
        if finding.state != State.UNREAD:
            verdict.held[finding.entry.name] = refused_entry(finding, tree)
        elif finding.error and not tree.error_above(finding.name):
            verdict.unread[finding.name] = finding.error
    accidents = _accidents(found, allowed) if allowed and not force else ()
    for finding, why in accidents:
        cause = f"{describe(finding, tree)}; held back, as {why}"
        error = refusal("held", cause, tree.path(finding.name))
        verdict.held[finding.entry.name] = entry_result(finding, tree, "error", error=error)
        refused.append(finding)
    for finding in refused:
        for name in {finding.name, finding.entry.name, finding.suspect or finding.name}:
            update.leave(name)
    if any(
        one.state in State.ROTTEN | State.UNCLEAR and _is_restamped(one, tree) for one in refused
    ):
        # Only the other files' times show that a copy has moved this one's, so they must wait too.
        for finding in findings:
            if finding.state == State.INTACT and _is_restamped(finding, tree):
                update.leave(finding.name)
    bare = {member for _, member in found.listing.without_copies()}  # these are copied again
    for finding in findings:
        is_kept = finding.state == State.INTACT and finding.entry.name not in update.left
        if is_kept and finding.member is not None and finding.member not in bare:
            update.learn(finding.name, found.digests[finding.member])
    for name, result in rot_seen_elsewhere(tree, found.stored.path, update.unread()):
        update.leave(name)
        verdict.held[name] = result
    verdict.taken.extend(one for one in allowed if one.name not in update.left)
    update.note_successors(verdict.taken)
    verdict.doubts.extend(_doubts(found, verdict.taken))
    return verdict


def _accidents(
    found: Examination, changes: list[EntryFinding]
) -> Iterator[tuple[EntryFinding, str]]:
    """Removals and rewrites are weighed apart first, so that one does not hold the other back."""
    harmed = [one for one in changes if one.is_harmed and not one.is_slight]
    gone = Census(found, changes).mount_points() if harmed else set()
    removed, rewritten = list[EntryFinding](), list[EntryFinding]()
    for finding in harmed:
        if finding.is_emptied:
            yield finding, finding.doubt
        elif finding.state == State.MISSING and lies_in(finding.name, gone):
            yield finding, "its folder has lost all its files, as when a disk is not mounted"
        else:
            (removed if finding.state == State.MISSING else rewritten).append(finding)

    def margin_without(some: list[EntryFinding]) -> float:
        members = (one.member for one in some if one.member is not None)
        return margin_with(found.layout, whole_holes(found.layout, members))

    heavy = [some for some in (removed, rewritten) if margin_without(some) < LEAST_MARGIN]
    held = list(chain(*heavy)) or removed + rewritten
    if (margin := margin_without(held)) < LEAST_MARGIN:
        share = f"{1 - margin:.0%} of the margin" if margin else "all the margin, perhaps for good"
        yield from ((one, f"the changes would take {share}") for one in held)


def _doubts(found: Examination, taken: list[EntryFinding]) -> Iterator[str]:
    if found.harmed or len(taken) < len(found.matching.entries):
        census = Census(found, taken)
        yield from chain(census.doubts(), census.remarks())
    if taken and is_elsewhere(found) and os.path.exists(root := found.stored.root):
        yield f"{found.stored.path}: was made for {root}, and has taken in {found.tree.root}"
    yield from (describe_doubt(one, found.tree) for one in taken if one.is_harmed and one.doubt)


def _is_restamped(finding: EntryFinding, tree: Tree) -> bool:
    there = tree.entries.get(finding.name)
    return bool(there and there.size and not same_time(there.mtime, finding.entry.mtime))
