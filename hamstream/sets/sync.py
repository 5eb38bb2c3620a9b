"""Takes in what has changed, reading only that: into the journal, or at a checkpoint a new base."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Unpack

from hamstream.container.options import stored_size
from hamstream.disk.census import folders_above
from hamstream.disk.finding import State
from hamstream.disk.names import OLD_SUFFIX, UNDO_SUFFIX
from hamstream.disk.output import NOTHING_CHANGED, require_room
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import changed_error
from hamstream.disk.walk import is_any_of
from hamstream.job import Common, Job, OnProgress, PathName, stoppable
from hamstream.report import explain
from hamstream.result import FileResult, Result, refusal
from hamstream.sets.base import BaseWriter, Former, MisreadError
from hamstream.sets.budget import Budget
from hamstream.sets.checkpoint import is_due, is_needed_to_forget, make_checkpoint
from hamstream.sets.damage import damage_to, damaged_copies, holes_from, known_damage
from hamstream.sets.examination import Scope
from hamstream.sets.examine import Depth, Part, check_root, examine
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.bands import LEAST_MARGIN, margin_with
from hamstream.sets.format.index import Entry
from hamstream.sets.format.notes import BASE, Harm
from hamstream.sets.format.record import MAX_TIME, Kind
from hamstream.sets.history import copy_holes
from hamstream.sets.hold import Verdict, decide
from hamstream.sets.journal.records import CLOCK_SLACK
from hamstream.sets.journal.streams import OPTIONS, StreamWriter
from hamstream.sets.journal.writer import locked
from hamstream.sets.locate import set_and_root, set_holding
from hamstream.sets.lookalikes import maybe_replaced, replaced
from hamstream.sets.mend import mend_journal
from hamstream.sets.results import ProtectedEntry
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_as_listed, tree_of
from hamstream.sets.update import Update

_WORDS = {State.NEW: "added", State.INTACT: "moved", State.MISSING: "removed"}
_REMNANTS = OLD_SUFFIX, f"{OLD_SUFFIX}.2", UNDO_SUFFIX


@dataclass(frozen=True, kw_only=True)
class SyncedSet(Result):
    path: str
    update: int | None
    """The number of the update that it has made, if any."""
    changes: tuple[tuple[str, int], ...]
    """How many files and links were "added", "edited", "moved" and "removed"."""
    doubts: tuple[str, ...]
    """Those of its warnings that are about what it has taken."""
    is_checkpoint: bool
    margin_bytes: int
    margin: float
    old: str | None
    """Where the old base is kept, if earlier versions could not be rebuilt from it."""


@stoppable
def sync(
    path: PathName,
    *,
    root: PathName | None = None,
    exclude: Patterns = (),
    force: bool = False,
    full: bool = False,
    keep: float | None = None,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> SyncedSet:
    """Take in the files that are new, edited, moved or removed, as one update.

    The status is "clean", or "error" if a file was held back or could not be read; the rest is
    taken all the same. `force` accepts what looks like an accident, but never rot. `full` makes a
    checkpoint now. An update can be taken back for `keep` seconds, which the set remembers.
    """
    budget, patterns = Budget(Job(progress, **common), memory), Exclusions(exclude).patterns
    path, named_root = set_and_root(path, root)
    if keep is not None and not keep >= 0:
        raise ValueError(f"keep must be a time from 0 on, not {keep}")
    if not os.path.lexists(path):
        if named_root and not root and (above := set_holding(named_root)):
            raise refusal("within", f"is protected by {above[0]}, so name that", named_root)
        raise refusal("no-set", "is not there; is its disk mounted?", path)
    budget.job.plan("walking", "checking", "copying")
    warnings, misread, failure = list[str](), set[str](), None
    with locked(path):
        while True:  # a checkpoint that fails has changed nothing, so the journal takes over
            with SetFile(path, cached=False) as stored:
                top = stored.find_root(named_root, budget.job)
                budget.begin("walking", None)
                tree = _walk(stored, top, patterns, budget, may_rest=not full and keep != 0)
                with tree, tree.tidied(path):
                    run = _Sync(stored, tree, budget, warnings)
                    misread.update(failure.names if isinstance(failure, MisreadError) else ())
                    run.prepare(keep, misread, force=force)
                    if not (failure := run.write(failure, full=full)):
                        return run.report()


def _walk(
    stored: SetFile, root: str, patterns: tuple[str, ...], budget: Budget, *, may_rest: bool
) -> Tree:
    """On a night when no file will have to be read, a quicker look is enough."""
    journal = stored.journal
    is_idle = journal.head.keep and not (journal.notes.damage or is_due(stored))
    is_as_before = stored.exclusions(patterns).patterns == stored.patterns
    tree = tree_as_listed(stored, root, budget) if may_rest and is_idle and is_as_before else None
    return tree or tree_of(stored, root, budget.job.own_files, cached=False, exclude=patterns)


class _Sync:
    def __init__(self, stored: SetFile, tree: Tree, budget: Budget, warnings: list[str]) -> None:
        self._stored, self._tree = stored, tree
        self._budget, self._warnings = budget, warnings
        self._journal, self._listing = stored.journal, stored.listing
        self._writer = stored.journal_writer()
        self._update, self._verdict = Update(stored.listing, tree), Verdict([], {}, {}, [])
        self._damage = known_damage(stored, tree)
        self._errors: list[FileResult] = []
        self._base: BaseWriter | None = None
        self._margin = 1.0

    def prepare(self, keep: float | None, misread: set[str], *, force: bool) -> None:
        """Mend the journal if it needs that, and decide on each change.

        `misread` are the files that a checkpoint has just found to differ.
        """
        stored, tree, journal, update = self._stored, self._tree, self._journal, self._update
        check_root(self._listing, tree)
        if tree.is_device:
            raise refusal("no-times", "is a device, which has no times to go by", tree.root)
        if harm := journal.harm(copies := damaged_copies(self._damage)):
            self._warnings.append(f"{journal.path}: {harm}; it is made good from the folder")
        self._warnings += journal.warnings()
        last_written = max(journal.head.time, stored.source.stat.st_mtime_ns)
        if (update.old or update.new) and last_written > time.time_ns() + CLOCK_SLACK:
            line = "is dated in the future; if the clock is behind, updates will expire early"
            self._warnings.append(f"{stored.path}: {line}")
        mend_journal(stored, self._writer, tree.root, self._budget.job, copies)
        self._first_update = journal.head.updates + 1
        self._settings = journal.head.keep, stored.patterns
        if keep is not None:
            journal.head = journal.head._replace(keep=round(min(keep * 10**9, MAX_TIME // 2)))
        if unseen := self._replaced_unseen(misread, last_written):
            update.old |= unseen
            update.new |= {name: tree.entries[name] for name in unseen}
        if update.old or update.new:
            edited_first = sorted(update.new, key=lambda name: name not in update.old)
            tree.hold(edited_first, self._budget.scratch_memory)
            scope, part = Scope(tree.exclusions), Part(update.old.values())
            with examine(
                stored, tree, self._budget, Depth.GLANCE, scope, part=part, may_be_empty=True
            ) as found:
                self._verdict = decide(found, update, force=force)
        self._end_notes()

    def _replaced_unseen(self, misread: set[str], since: int) -> dict[str, Entry]:
        """The files that have been replaced by another of their size and mtime."""
        listing, tree, old = self._listing, self._tree, self._update.old
        suspects = [listing.entries[name] for name in misread & listing.entries.keys()]
        suspects += maybe_replaced(listing, tree, old.values(), since)
        unchanged = (one for one in suspects if one.name not in old)
        return {name: listing.entries[name] for name in replaced(listing, tree, unchanged)}

    def _end_notes(self) -> None:
        """What is held is decided afresh each night, and the journal has just been mended."""
        noted, taken, self._damage = self._damage, self._update.taken, {}
        for name, one in noted.items():
            is_edited = name in self._update.new and name not in self._update.digests
            if name in taken and is_edited and Harm.HELD not in one.harm:
                line = "taken as edited, but it was known to be damaged"
                self._verdict.doubts.append(f"{self._tree.path(name)}: {line}")
            is_mended = name.startswith(BASE) and name != BASE
            if Harm.FOUND in one.harm and not (name in taken or is_mended):
                self._damage[name] = one._replace(harm=one.harm & ~Harm.HELD)

    def write(self, failure: OSError | None, *, full: bool) -> OSError | None:
        """Returns what made a checkpoint fail. `failure` is that of an earlier try."""
        stored, update, journal = self._stored, self._update, self._journal
        if isinstance(failure, MisreadError):
            rotten = sorted(set(failure.names) - update.taken)  # the others had changed places
            self._note_rot(rotten)
            failure = failure if rotten else None
        is_asked_for = full or is_needed_to_forget(stored, update)
        is_walked = self._tree.entries is not self._listing.entries
        if is_due_now := is_asked_for or (is_walked and is_due(stored, update)):
            if not (obstacle := self._obstacle(failure, heeds_notes=not full)):
                return self._try_checkpoint()
            cause = f"no checkpoint was made, {obstacle}"
            if not journal.head.keep:
                cause += ", so it still holds what was removed"
            if is_asked_for:
                self._fail("no-checkpoint", cause, stored.path)
            else:
                self._warnings.append(f"{stored.path}: {cause}; the journal goes on")
        self._append()
        waits_for_user = is_due_now and (not failure or isinstance(failure, MisreadError))
        if waits_for_user and journal.head.keep:
            self._win_back_margin()
        self._finish()
        return None

    def _win_back_margin(self) -> None:
        """While a checkpoint waits for the user, ordinary nights must not spend all the margin."""
        listing, new_holes = self._listing, self._update.new_holes()
        margin = margin_with(listing.layout, holes_from(listing, {}, new_holes))
        if new_holes and 0 < margin < LEAST_MARGIN:
            with suppress(OSError):  # the margin that is left is then said
                self._listing = copy_holes(self._stored, self._writer, self._tree, self._budget)

    def _note_rot(self, names: Iterable[str]) -> None:
        for name in names:
            holes = self._damage[name].holes if name in self._damage else ()
            self._damage[name] = damage_to(self._listing, self._tree, name, Harm.FOUND, holes)
            self._fail("rotten", "damaged, so it is not taken in", self._tree.path(name))

    def _fail(self, reason: str, cause: str, path: str) -> None:
        self._errors.append(FileResult(path, "error", error=refusal(reason, cause, path)))

    def _try_checkpoint(self) -> OSError | None:
        try:
            base = make_checkpoint(Former(self._stored, self._update, self._writer), self._budget)
        except OSError as error:
            if not is_any_of(self._stored.source.stat, [self._stored.path]):
                raise  # the new base is in place, and the next run tidies up
            self._budget.job.plan("copying")
            return error
        self._verdict.unread.update(base.passed_over)
        self._warnings += base.warnings
        self._base, self._margin = base, base.margin
        return None

    def _obstacle(self, failure: OSError | None, *, heeds_notes: bool) -> str:
        """Damage that nobody has touched since would only be found again, at the end of a day."""
        stamps = self._tree.stamps
        is_noted = any(stamps.get(name) == one.stamp for name, one in self._damage.items())
        if isinstance(failure, MisreadError) or (is_noted and heeds_notes):
            return "as a file is damaged and must be repaired first"
        if self._verdict.held or "" in self._update.left:
            return "as a change is held back"
        return f"because of {explain(failure).removesuffix(NOTHING_CHANGED)}" if failure else ""

    def _append(self) -> None:
        """Add a record, if there is anything to say in one."""
        journal, writer, update = self._journal, self._writer, self._update
        writer.excludes, spent = self._tree.exclusions.patterns, journal.spent(writer.now)
        has_new_settings = (journal.head.keep, writer.excludes) != self._settings
        is_news = spent or journal.head.unsure_until or has_new_settings
        if not (update.taken or is_news):
            return
        with writer.copier() as copier:
            self._copy_new_contents(copier)
            writer.drop(spent)
            writer.end_doubt()
            if update.taken or is_news:  # every new file may have been busy
                writer.append(Kind.UPDATE if update.taken else Kind(0), copier, update.sides())

    def _finish(self) -> None:
        listing, tree = self._listing, self._tree
        damage = {name: damage_to(listing, tree, name, Harm.HELD) for name in self._verdict.held}
        for name, one in self._damage.items():
            if held := damage.get(name):
                one = one._replace(harm=one.harm | Harm.HELD, stamp=held.stamp)
            damage[name] = one
        holes = holes_from(listing, damage, self._update.new_holes())
        self._margin = margin_with(listing.layout, holes)
        named = (listing.entries.get(name) or tree.entries.get(name) for name in damage)
        self._writer.close_base_to(map(tree.entries.__getitem__, self._may_be_closed()))
        self._writer.finish(self._journal.notes._replace(damage=damage), filter(None, named))

    def _may_be_closed(self) -> Iterator[str]:
        """The names whose modes now decide who may read something that the base holds."""
        old, new = self._update.old, self._update.new
        altered = self._update.taken & old.keys() & new.keys()
        yield from (name for name in altered if new[name].mode != old[name].mode)
        for one in self._verdict.taken:
            if one.renamed_from and self._listing.is_in_base(one.member):
                yield from (one.name, *folders_above(one.name))

    def _copy_new_contents(self, copier: StreamWriter) -> None:
        entries, unread = self._update.unread(), self._verdict.unread
        total = sum(entry.size for entry in entries)
        require_room(os.path.join(self._journal.path, "copies"), stored_size(total, OPTIONS) or 0)
        advance = self._budget.begin("copying", total)
        names = {one for entry in entries for one in (entry.name, *folders_above(entry.name))}
        self._writer.close_to(map(self._tree.entries.__getitem__, names))  # even if it is left

        def chunks(name: str) -> Iterator[bytes]:
            try:
                for chunk in self._tree.chunks(name):
                    yield chunk
                    advance(len(chunk))
            except OSError as error:
                is_busy = self._tree.has_changed(name)
                unread[name] = changed_error(self._tree.path(name)) if is_busy else error

        for name in (entry.name for entry in entries):
            _, digest = copier.add_copy(chunks(name))
            if name in unread:
                self._update.leave(name)
            else:
                self._update.learn(name, digest)

    def report(self) -> SyncedSet:
        job, tree, verdict, path = self._budget.job, self._tree, self._verdict, self._stored.path
        job.begin("reporting")
        changes = Counter[str]()
        for one in verdict.taken:
            if not (one.name in self._update.left or one.entry.is_folder):
                changes[_WORDS.get(one.state, "edited")] += 1
                job.finish(_result_for(one, tree, path))
        for name, error in (tree.errors | verdict.unread).items():
            if name != "lost+found":
                job.finish(FileResult(tree.path(name), "error", error=error))
        for file in chain(verdict.held.values(), self._errors):
            job.finish(file)
        remnants = [] if self._journal.head.keep else [path + end for end in _REMNANTS]
        for left in filter(os.path.lexists, remnants):
            self._warnings.append(f"{left}: may still hold what was removed")
        if self._margin < LEAST_MARGIN:
            self._warnings.append(f"{path}: only {int(100 * self._margin)}% of its margin is left")
        status, files = job.summary("protected")
        number, base = self._journal.head.updates, self._base
        margin_bytes = self._listing.layout.margin_bytes(self._margin)
        return SyncedSet(
            "clean" if status == "protected" else status,
            files,
            warnings=(*dict.fromkeys([*verdict.doubts, *job.warnings, *self._warnings]),),
            path=path,
            update=number if number >= self._first_update else None,
            changes=tuple(changes.items()),
            doubts=tuple(verdict.doubts),
            is_checkpoint=base is not None,
            margin_bytes=base.margin_bytes if base else margin_bytes,
            margin=self._margin,
            old=base.kept if base else None,
        )


def _result_for(change: EntryFinding, tree: Tree, output: str) -> ProtectedEntry:
    path = tree.path(change.name)
    if change.state == State.MISSING:
        return ProtectedEntry(path, "forgotten", change.entry.size, output=output, missing=True)
    former = change.renamed_from and tree.path(change.renamed_from)
    file = ProtectedEntry(path, "protected", tree.entries[change.name].size, output=output)
    return replace(file, edited=change.may_be_edited, renamed_from=former)
