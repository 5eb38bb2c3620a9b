"""Repairs a folder from its set: examines it, decides on each file, and has that carried out."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from itertools import filterfalse
from typing import Unpack

from hamstream.disk.census import folders_above
from hamstream.disk.finding import State, same_time
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.rules import Decision, Parity, on_repair
from hamstream.job import (
    Common,
    Job,
    OnProgress,
    PathName,
    Paths,
    optional_path,
    path_from,
    paths_from,
    stoppable,
)
from hamstream.result import refusal
from hamstream.sets.budget import Budget
from hamstream.sets.copy import check_target, write_copy
from hamstream.sets.examination import Examination, Scope
from hamstream.sets.examine import Depth, Part, examine
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.format.index import Entry
from hamstream.sets.format.notes import BASE
from hamstream.sets.history import When, listing_before, update_that_removed
from hamstream.sets.journal.writer import locked
from hamstream.sets.listing import Listing
from hamstream.sets.locate import name_within, named_set, set_and_root, set_holding
from hamstream.sets.lookalikes import replaced
from hamstream.sets.match import Matching
from hamstream.sets.mend import mend_journal
from hamstream.sets.outdated import CHANGED, outdated
from hamstream.sets.restore import restore
from hamstream.sets.results import CheckedSet, Repairs, describe, report_on
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_of
from hamstream.sets.update import Update


@stoppable
def repair(
    path: PathName,
    output: PathName | None = None,
    *,
    only: Paths = (),
    before: When | None = None,
    root: PathName | None = None,
    exclude: Patterns = (),
    force: bool = False,
    undoable: bool = True,
    cached: bool = False,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> CheckedSet:
    """Mend what has rotted, rebuild what is missing, and then mend the set itself.

    A file changes only if the result has its recorded hash. What looks edited is left, with the
    status "error", unless `force` is given. With `output`, a repaired copy is written there and
    nothing else changes.

    `path` may be a file or a folder within a set, and then only that is repaired. `only` names such
    paths in the set that `path` is. With `before`, which is an update's number, "last" or a time,
    the copy is as things were then. The other arguments are those of `verify`.
    """
    budget, target = Budget(Job(progress, **common), memory), optional_path(output)
    job, parts = budget.job, paths_from(only)
    named = path_from(path)
    if not (root or parts or named_set(named)) and (above := set_holding(named)):
        parts, (path, root) = [named], above
    path, named_root = set_and_root(path, root)
    if (before is not None and not target) or (target and len(parts) > 1):
        raise ValueError("a copy is of one file or folder, and an earlier state needs one")
    job.plan("checking", "rebuilding", "proving", "writing")
    with SetFile(path, cached=cached) as stored, ExitStack() as held:
        root = stored.find_root(named_root, job)
        asked = name_within(parts[0], root) if parts else None
        listing = stored.listing if before is None else listing_before(stored, before, job, asked)
        tree = held.enter_context(tree_of(stored, root, job.own_files, cached=cached))
        update = Update(listing, tree) if parts and before is None else None
        moves = update.likely_moves if update and not target else {}
        tops = (_name_of(one, root, stored, listing, moves.values()) for one in parts)
        scope = Scope(Exclusions(exclude), frozenset(tops))
        if target:
            top = listing.entries[min(scope.tops, default="")]
            check_target(
                target, parts[0] if parts else root, stored, is_folder=top.is_folder, force=force
            )
            scratch = [_folder_of(target)]
        else:
            scratch = [_folder_of(path), root if os.path.isdir(root) else _folder_of(root)]
        is_partial = before is not None or bool(scope.tops - {""})
        with examine(
            stored,
            tree,
            budget,
            Depth.SOLVE,
            scope,
            part=_part_for(listing, scope, update) if is_partial else None,
            listing=listing,
            scratch=scratch,
            may_be_empty=force or is_partial,
        ) as found:
            if target and before is not None:
                return _copy_as_listed(found, target, force=force)
            wanted, refused = _decide(found, force=force, is_copy=bool(target))
            if target:
                done = write_copy(found, wanted, target, force=force)
            else:
                done = _with_journal(found, restore(found, wanted, undoable=undoable))
            _name_doubtful_returns(found, done)
            done = done._replace(errors={**refused, **done.errors})
            return report_on(found, done, with_set=not target)


def _name_doubtful_returns(found: Examination, done: Repairs) -> None:
    """Once its folder has changed again, nothing tells a lost deletion from an accident."""
    if not found.stored.journal.head.unsure_until:
        return
    for one in found.harmed:
        if one.state == State.MISSING and one.key in done.repaired:
            line = "is put back, though an update that is lost may have removed it"
            found.budget.job.warn(f"{found.tree.path(one.name)}: {line}", is_kept=True)


def _name_of(
    path: str, root: str, stored: SetFile, listing: Listing, arrived: Iterable[str]
) -> str:
    """A file that has been moved since the last sync is also known by where it has `arrived`."""
    if (name := name_within(path, root)) is None:
        raise refusal("not-held", f"does not lie in {root}, which {stored.path} protects", path)
    if name in listing.entries or any(name in (one, *folders_above(one)) for one in arrived):
        return name
    if listing is stored.listing and (number := update_that_removed(stored.journal, name)):
        raise refusal("removed", f"was moved or removed in update {number}", path)
    if (stale := stored.journal.stale) and stored.journal.changes(stale.since).get(name):
        raise refusal("unadopted", "is only in a journal that was kept for another base", path)
    cause = "is not in" if listing is stored.listing else "was not then in"
    raise refusal("not-held", f"{cause} {stored.path}", path)


def _part_for(listing: Listing, scope: Scope, update: Update | None) -> Part | None:
    """The entries in the scope, and the twins of those whose content is nowhere else.

    None if they cannot be judged alone. A copy of the past judges nothing, and has no `update`.
    """
    entries = {name: one for name, one in listing.entries.items() if scope.holds(name)}
    if update:
        moved_in = (old for old, new in update.likely_moves.items() if scope.holds(new))
        entries |= {name: listing.entries[name] for name in moved_in}
        if _rest_on_others(entries, update):
            return None
    if bare := {listing.content(one) for name, one in listing.without_copies() if name in entries}:
        twins = (
            name for name, member in listing.members.items() if listing.content(member) in bare
        )
        entries |= {name: listing.entries[name] for name in twins}
    return Part(entries.values())


def _rest_on_others(entries: dict[str, Entry], update: Update) -> bool:
    """Whether one may be stale beside a file that has changed, or has been replaced by a move."""
    gone = (one for name, one in entries.items() if name in update.old and name not in update.new)
    missing = (EntryFinding(State.MISSING, one, one.name) for one in gone)
    changed = (update.old.keys() & update.new.keys()) - entries.keys()
    if any(outdated(missing, changed, update.tree)):
        return True
    return any(True for _ in replaced(update.listing, update.tree, entries.values()))


def _copy_as_listed(found: Examination, target: str, *, force: bool) -> CheckedSet:
    """Each file is written as if it were missing, so nothing of today gets into the copy."""
    listing, tree = found.listing, found.tree.emptied()
    entries, lost = found.matching.entries, {one.member for one in found.harmed if one.is_lost}
    members = (listing.members[one.name] for one in entries if one.size)
    whole = {listing.content(member): member for member in members if member not in lost}
    findings = {}
    for entry in entries:
        member = whole.get(listing.content(listing.members[entry.name])) if entry.size else None
        findings[entry.name] = EntryFinding(State.MISSING, entry, entry.name, member)
        findings[entry.name].is_lost = bool(entry.size) and member is None
    matching = Matching(replace(found.matching.sides, tree=tree), entries, findings, {}, {}, {})
    found = replace(found, tree=tree, matching=matching, harmed=[])
    wanted = [one for one in found.findings() if not one.is_lost]
    done = write_copy(found, wanted, target, force=force)
    for finding in wanted:
        finding.state = State.INTACT if finding.key in done.repaired else finding.state
    return report_on(found, Repairs(errors=done.errors), with_set=False)


def _with_journal(found: Examination, done: Repairs) -> Repairs:
    """Mend the journal, and end the notes on what is right now. Files never wait for this."""
    journal, copies = found.stored.journal, found.health.damaged_copies
    harm, is_whole = journal.harm(copies), found.matching.is_whole
    if not (harm or journal.notes.damage):
        return done
    sound = (one for one in found.findings() if not one.is_harmed or one.key in done.repaired)
    right = {one.entry.name for one in sound if one.entry.name in journal.notes.damage}
    if is_whole:  # so the base and the journal have been read too
        right |= {name for name in journal.notes.damage if name.startswith(BASE)}
    if done.set_error:
        right.discard(BASE)
    if not (harm or right):
        return done
    try:
        with locked(found.stored.path), SetFile(found.stored.path) as stored:
            writer = stored.journal_writer()
            notes = stored.journal.notes
            if harm:
                mend_journal(stored, writer, found.tree.root, found.budget.job, copies)
            damage = {name: one for name, one in notes.damage.items() if name not in right}
            writer.finish(notes._replace(damage=damage))
    except OSError as error:
        return done._replace(journal_harm=harm, journal_error=error)
    return done._replace(journal_harm=harm)


def _decide(
    found: Examination, *, force: bool, is_copy: bool
) -> tuple[list[EntryFinding], dict[FindingKey, OSError]]:
    """The files to rebuild or mend, by the rule book, and those that it refuses to."""
    wanted, refused = [], dict[FindingKey, OSError]()
    for finding in filterfalse(found.passes_over, found.harmed):
        judged = _as_a_hole(finding, found.tree) if is_copy else finding
        decision = on_repair(judged, Parity.SET, force=force or (is_copy and found.tree.is_device))
        if decision is Decision.RESTORE:
            wanted.append(finding)
        elif decision is Decision.REFUSE and finding.state != State.UNREAD:
            cause, path = describe(finding, found.tree), found.tree.path(finding.name)
            if finding.is_lost:
                refused[finding.key] = refusal("lost", f"{cause}; the set cannot undo that", path)
            elif finding.outdated_by or finding.may_be_removed:
                refused[finding.key] = refusal("outdated", f"{cause}, so it is not put back", path)
            else:
                refused[finding.key] = refusal("edited", cause, path)
    if not is_copy and any(one.outdated_by for one in wanted):  # what outdates it must go back too
        staying = {one.name for one in found.harmed if one.state in CHANGED}
        staying -= {one.name for one in wanted}
        staying |= {one.name for one in found.matching.newcomers() if found.passes_over(one)}
        for finding, newer in list(outdated(wanted, staying, found.tree)):
            cause = f"is not put back, since {found.tree.path(newer)} stays as it is now"
            refused[finding.key] = refusal("outdated", cause, found.tree.path(finding.name))
    return [one for one in wanted if one.key not in refused], refused


def _as_a_hole(finding: EntryFinding, tree: Tree) -> EntryFinding:
    """What cannot be opened is never replaced where it lies. A copy has nothing to lose by it."""
    if finding.state != State.UNREAD:
        return finding
    there, entry = tree.entries.get(finding.name), finding.entry
    is_unchanged = there and there.size <= entry.size and same_time(there.mtime, entry.mtime)
    return replace(finding, state=State.ROTTEN if is_unchanged else State.EDITED)


def _folder_of(path: str) -> str:
    return os.path.dirname(os.path.abspath(path))
