"""Takes in what has changed, reading only that: into the journal, or at a checkpoint a new base."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Unpack

from hamstream.container.options import stored_size
from hamstream.disk.census import folders_above
from hamstream.disk.finding import State
from hamstream.disk.names import OLD_SUFFIX, UNDO_SUFFIX
from hamstream.disk.output import require_room
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import changed_error
from hamstream.disk.walk import is_any_of
from hamstream.job import Common, Job, OnProgress, PathName, stoppable
from hamstream.report import explain
from hamstream.result import FileResult, Result, refusal
from hamstream.sets.base import BaseWriter, Former, MisreadError, index_of, plan_base
from hamstream.sets.budget import Budget
from hamstream.sets.damage import damage_to, damaged_copies, holes_from, known_damage
from hamstream.sets.examination import Scope
from hamstream.sets.examine import Depth, Part, check_root, examine
from hamstream.sets.format.bands import LEAST_MARGIN, margin_with, whole_holes
from hamstream.sets.format.notes import BASE, Harm
from hamstream.sets.format.record import MAX_TIME, Kind
from hamstream.sets.hold import Verdict, decide
from hamstream.sets.journal.streams import OPTIONS, StreamWriter
from hamstream.sets.journal.writer import JournalWriter, locked
from hamstream.sets.locate import set_and_root
from hamstream.sets.mend import mend_journal
from hamstream.sets.results import ProtectedEntry
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_as_listed, tree_of
from hamstream.sets.update import Update

_LARGEST_JOURNAL = 0.03  # as a share of the data
_REMNANTS = OLD_SUFFIX, f"{OLD_SUFFIX}.2", UNDO_SUFFIX
_MOST_RECORDS = 2000  # every command reads them all


@dataclass(frozen=True, kw_only=True)
class SyncedSet(Result):
    path: str
    update: int | None
    """The number of the update that it has made, if any."""
    changes: tuple[tuple[str, int], ...]
    """How many files and links were "added", "edited", "moved" and "removed"."""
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
        raise refusal("no-set", "is not there; is its disk mounted?", path)
    budget.job.plan("walking", "checking", "copying")
    warnings, failure = list[str](), None
    with locked(path):
        while True:  # a checkpoint that fails has changed nothing, so the journal takes over
            with SetFile(path, cached=False) as stored:
                top = stored.find_root(named_root, budget.job)
                budget.begin("walking", None)
                tree = (
                    None if full or keep is not None or patterns else _at_rest(stored, top, budget)
                )
                tree = tree or tree_of(
                    stored, top, budget.job.own_files, cached=False, exclude=patterns
                )
                with tree, tree.tidied(path):
                    run = _Sync(stored, tree, budget, warnings)
                    run.prepare(keep, force=force)
                    if not (failure := run.write(failure, full=full)):
                        return run.report()


def _at_rest(stored: SetFile, root: str, budget: Budget) -> Tree | None:
    """The tree, if nothing has changed and no file will have to be read."""
    if stored.journal.notes.damage or not stored.journal.head.keep or _is_checkpoint_due(stored):
        return None
    return tree_as_listed(stored, root, budget)


def _is_checkpoint_due(stored: SetFile, new_bytes: int = 0, new_holes: Iterable[int] = ()) -> bool:
    journal, layout = stored.journal, stored.listing.layout
    since = [one for one in journal.heads.values() if one.number >= journal.head.since]
    plain = (one.number for one in since if not one.kind & (Kind.CHECKPOINT | Kind.EARLIER))
    size = new_bytes + sum(journal.data[one].length for one in plain if one in journal.data)
    margin = margin_with(layout, whole_holes(layout, [*stored.listing.holes, *new_holes]))
    is_long = size > _LARGEST_JOURNAL * layout.data_bytes or len(since) >= _MOST_RECORDS
    return is_long or margin < LEAST_MARGIN


class _Sync:
    def __init__(self, stored: SetFile, tree: Tree, budget: Budget, warnings: list[str]) -> None:
        self._stored, self._tree = stored, tree
        self._budget, self._warnings = budget, warnings
        self._journal, self._listing = stored.journal, stored.listing
        self._writer = JournalWriter(stored.journal, stored.listing.root, stored.patterns)
        self._update, self._verdict = Update(stored.listing, tree), Verdict([], {}, {}, [])
        self._damage = known_damage(stored, tree)
        self._errors: list[FileResult] = []
        self._base: BaseWriter | None = None
        self._layout, self._margin = stored.listing.layout, 1.0

    def prepare(self, keep: float | None, *, force: bool) -> None:
        """Mend the journal if it needs that, and decide on each change."""
        stored, tree, journal, update = self._stored, self._tree, self._journal, self._update
        check_root(self._listing, tree)
        if tree.is_device:
            raise refusal("no-times", "is a device, which has no times to go by", tree.root)
        if harm := journal.harm(copies := damaged_copies(self._damage)):
            self._warnings.append(f"{journal.path}: {harm}; it is made good from the folder")
        self._warnings += [
            *journal.warnings(),
            *mend_journal(stored, self._writer, tree.root, copies),
        ]
        self._first_update = journal.head.updates + 1
        self._settings = journal.head.keep, stored.patterns
        if keep is not None:
            journal.head = journal.head._replace(keep=round(min(keep * 10**9, MAX_TIME // 2)))
        if update.old or update.new:
            tree.hold(
                sorted(update.new, key=lambda name: name not in update.old),
                self._budget.scratch_memory,
            )
            scope, part = Scope(self._tree.exclusions), Part(update.old.values())
            with examine(
                stored, tree, self._budget, Depth.GLANCE, scope, part=part, may_be_empty=True
            ) as found:
                self._verdict = decide(found, update, force=force)
        self._end_notes()

    def _end_notes(self) -> None:
        """What is held is decided afresh each night, and the journal has just been mended."""
        noted, taken, self._damage = self._damage, self._update.taken, {}
        for name, one in noted.items():
            is_edited = name in self._update.new and name not in self._update.digests
            if name in taken and is_edited and one.harm in Harm.FOUND | Harm.LOST:
                line = "taken as edited, but it was known to be damaged"
                self._warnings.append(f"{self._tree.path(name)}: {line}")
            is_mended = name.startswith(BASE) and name != BASE
            if Harm.FOUND in one.harm and not (name in taken or is_mended):
                self._damage[name] = one._replace(harm=one.harm & ~Harm.HELD)

    def write(self, failure: OSError | None, *, full: bool) -> OSError | None:
        """Returns what made a checkpoint fail. `failure` is that of an earlier try."""
        for name in failure.names if isinstance(failure, MisreadError) else ():
            holes = self._damage[name].holes if name in self._damage else ()
            self._damage[name] = damage_to(self._listing, self._tree, name, Harm.FOUND, holes)
            error = refusal("rotten", "damaged, so it is not taken in", self._tree.path(name))
            self._errors.append(FileResult(self._tree.path(name), "error", error=error))
        is_asked_for = full or (not self._journal.head.keep and self._has_earlier_versions())
        new_bytes = sum(entry.size for entry in self._update.unread())
        is_due = self._tree.entries is not self._listing.entries and _is_checkpoint_due(
            self._stored, new_bytes, self._holes()
        )
        if is_asked_for or is_due:
            if not (obstacle := self._obstacle(failure, heeds_notes=not full)):
                try:
                    self._checkpoint()
                except OSError as error:
                    if not is_any_of(self._stored.source.stat, [self._stored.path]):
                        raise  # the new base is in place, and the next run tidies up
                    self._budget.job.plan("copying")
                    return error
                return None
            cause, path = f"no checkpoint was made, {obstacle}", self._stored.path
            if is_asked_for:
                self._errors.append(
                    FileResult(path, "error", error=refusal("no-checkpoint", cause, path))
                )
            else:
                self._warnings.append(f"{path}: {cause}; the journal goes on")
        self._append()
        return None

    def _holes(self) -> list[int]:
        """The members of the base that this update leaves without a file."""
        update, listing = self._update, self._listing
        moved = Counter(update.digests[name] for name in update.taken & update.digests.keys())
        holes = []
        for member in (listing.members[name] for name in update.taken & listing.members.keys()):
            moved[digest := listing.digests[member]] -= 1
            holes += [member] * (moved[digest] < 0)
        return holes

    def _has_earlier_versions(self) -> bool:
        listing, heads = self._listing, self._journal.heads
        live = {listing.content(member) for _, member in listing.journalled()}
        copies = (
            self._journal.read(number).copies
            for number in self._journal.data
            if Kind.EARLIER not in heads[number].kind
        )
        return bool(listing.holes or self._holes()) or not all(map(live.issuperset, copies))

    def _obstacle(self, failure: OSError | None, *, heeds_notes: bool) -> str:
        """Damage that nobody has touched since would only be found again, at the end of a day."""
        stamps = self._tree.stamps
        is_noted = any(stamps.get(name) == one.stamp for name, one in self._damage.items())
        if isinstance(failure, MisreadError) or (is_noted and heeds_notes):
            return "as a file is damaged and must be repaired first"
        if self._verdict.held or "" in self._update.left:
            return "as a change is held back"
        return f"because of {explain(failure)}" if failure else ""

    def _checkpoint(self) -> None:
        stored, tree, update, listing = self._stored, self._tree, self._update, self._listing
        unchanged = ((name, one) for name, one in listing.members.items() if name not in update.old)
        proved = {name: listing.digests[member] for name, member in unchanged} | update.digests
        index = index_of(
            tree, stored.path, update.left, None, self._tree.exclusions.patterns, stored
        )
        self._budget.job.plan("protecting", "rebuilding", "keeping")
        base = BaseWriter(stored.path, tree, self._budget, proved, is_forgiving=True)
        self._layout = base.write(
            plan_base(index, stored.path), Former(stored, update, self._writer)
        )
        self._verdict.unread.update(base.passed_over)
        self._base, self._margin = base, base.margin
        self._warnings += base.warnings

    def _append(self) -> None:
        journal, writer, update, listing = self._journal, self._writer, self._update, self._listing
        writer.excludes, head = self._tree.exclusions.patterns, journal.head
        spent = {
            number
            for number in journal.expired(writer.now)
            if number < head.since or Kind.EARLIER in journal.heads[number].kind
        }
        if (
            update.taken
            or spent
            or head.unsure_until
            or (head.keep, writer.excludes) != self._settings
        ):
            with writer.copier() as copier:
                self._copy_new_contents(copier)
                writer.drop(spent)
                writer.end_doubt()
                if (
                    update.taken
                    or spent
                    or journal.head != head
                    or (head.keep, writer.excludes) != self._settings
                ):
                    writer.append(Kind.UPDATE if update.taken else Kind(0), copier, update.sides())
        damage = {one: damage_to(listing, self._tree, one, Harm.HELD) for one in self._verdict.held}
        for name, one in self._damage.items():
            damage[name] = one._replace(harm=one.harm | Harm.HELD) if name in damage else one
        self._margin = margin_with(self._layout, holes_from(listing, damage, self._holes()))
        named = (listing.entries.get(name) or self._tree.entries.get(name) for name in damage)
        writer.finish(journal.notes._replace(damage=damage), filter(None, named))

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
                unread[name] = (
                    changed_error(self._tree.path(name)) if self._tree.has_changed(name) else error
                )

        for name in (entry.name for entry in entries):
            _, digest = copier.add_copy(chunks(name))
            self._update.leave(name) if name in unread else self._update.learn(name, digest)

    def report(self) -> SyncedSet:
        job, tree, verdict, path = self._budget.job, self._tree, self._verdict, self._stored.path
        job.begin("reporting")
        changes, old = Counter[str](), self._base.kept if self._base else None
        for one in verdict.taken:
            if one.name in self._update.left or one.entry.is_folder:
                continue
            word = _WORDS.get(one.state, "edited")
            changes[word] += 1
            job.finish(
                ProtectedEntry(
                    tree.path(one.name),
                    "forgotten" if word == "removed" else "protected",
                    (one.entry if word == "removed" else tree.entries[one.name]).size,
                    output=path,
                    missing=word == "removed",
                    edited=word == "edited",
                    renamed_from=one.renamed_from and tree.path(one.renamed_from),
                )
            )
        errors = (tree.errors | verdict.unread).items()
        failed = (
            FileResult(tree.path(name), "error", error=error)
            for name, error in errors
            if name != "lost+found"
        )
        for file in chain(verdict.held.values(), failed, self._errors):
            job.finish(file)
        if not self._journal.head.keep:
            for left in filter(os.path.lexists, (path + end for end in _REMNANTS)):
                self._warnings.append(f"{left}: may still hold what was removed")
        if self._margin < LEAST_MARGIN:
            self._warnings.append(f"{path}: only {int(100 * self._margin)}% of its margin is left")
        status, files = job.summary("protected")
        number = self._journal.head.updates
        return SyncedSet(
            "clean" if status == "protected" else status,
            files,
            warnings=(*dict.fromkeys([*verdict.doubts, *self._warnings]),),
            path=path,
            update=number if number >= self._first_update else None,
            changes=tuple(changes.items()),
            is_checkpoint=self._base is not None,
            margin_bytes=self._layout.as_run(round(self._margin * self._layout.room)),
            margin=self._margin,
            old=old,
        )


_WORDS = {State.NEW: "added", State.INTACT: "moved", State.MISSING: "removed"}
