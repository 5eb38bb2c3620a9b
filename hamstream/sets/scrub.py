"""Reads back the part of a set that has waited longest, and remembers what it found."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Unpack

from hamstream.disk.census import folders_above
from hamstream.disk.finding import State, same_time
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import warn_of_caches
from hamstream.job import Common, Job, OnProgress, PathName, stoppable
from hamstream.report import Range, Report
from hamstream.result import FileResult, Result, frozen
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.damage import (
    JOURNAL,
    damage_to,
    damaged_copies,
    holes_from,
    known_damage,
    stamp_in,
)
from hamstream.sets.examination import Scope, SetHealth
from hamstream.sets.examine import Depth, check_root, examine, refuse_if_empty
from hamstream.sets.finding import EntryFinding, IntactTimes
from hamstream.sets.format.bands import margin_with, outlook_for
from hamstream.sets.format.blocks import BLOCK, digest_of, runs
from hamstream.sets.format.notes import BASE, Damage, Harm, Visit
from hamstream.sets.history import iso_time
from hamstream.sets.journal.writer import JournalWriter, locked
from hamstream.sets.locate import set_and_root
from hamstream.sets.results import EntryResult, Repairs, result_for, results_for_set
from hamstream.sets.round import length_of_round, pieces_from
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_of
from hamstream.sets.update import Update

DEFAULT_SHARE = 0.1
_NOTED_EVERY = 300  # seconds, so that a kill costs little


@dataclass(frozen=True, kw_only=True)
class ScrubbedSet(Result):
    path: str
    bytes: int
    """How much has been read back."""
    share: float
    margin_bytes: int
    margin: float
    checked_since: str


@stoppable
def scrub(
    path: PathName,
    *,
    share: float | None = None,
    seconds: float | None = None,
    root: PathName | None = None,
    exclude: Patterns = (),
    cached: bool = False,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> ScrubbedSet:
    """Verify a `share` of the set, from 0 to 1, or for so many `seconds`, whichever ends first.

    With neither it is a tenth. It goes on where the last scrub stopped, and names again what that
    found until it is mended. An edit that waits for a sync is no damage. Otherwise it is `verify`.
    """
    budget, scope = Budget(Job(progress, **common), memory), Scope(Exclusions(exclude))
    job, (path, named_root) = budget.job, set_and_root(path, root)
    if not (share is None or 0 < share <= 1) or not (seconds is None or seconds > 0):
        raise ValueError("a scrub takes a share above 0 and up to 1, and a time above 0")
    deadline = time.monotonic() + (seconds or math.inf)
    job.plan("walking", "checking")
    with locked(path), SetFile(path, cached=cached) as stored:
        top = stored.find_root(named_root, job)
        warn_of_caches(job, [] if cached else [path, top])
        job.begin("walking")
        with tree_of(stored, top, job.own_files, cached=cached) as tree:
            check_root(stored.listing, tree)
            run = _Scrub(stored, tree, budget, scope)
            run.read(share or (1 if seconds else DEFAULT_SHARE), deadline)
            return run.report()


class _Scrub:
    def __init__(self, stored: SetFile, tree: Tree, budget: Budget, scope: Scope) -> None:
        self._stored, self._tree, self._budget, self._scope = stored, tree, budget, scope
        self._listing, self._notes = stored.listing, stored.journal.notes
        self._writer = JournalWriter(stored.journal, stored.listing.root, stored.patterns)
        self._known = known_damage(stored, tree)
        self._holes: dict[str, list[Range]] = {}
        """For all that is damaged, by its recorded name."""
        self._places: dict[str, str | None] = {}
        """Where a changed file is now. None if it is not to be read."""
        self._clean, self._errors = set[str](), dict[str, OSError]()
        self._bytes, self._has_lapped = 0, False

    def read(self, share: float, deadline: float) -> None:
        self._look_at_times()
        self._check(list(self._suspects()), math.inf)
        quota = math.ceil(share * length_of_round(self._stored))
        pieces = deque(pieces_from(self._stored, self._notes.visits[-1].end, quota))
        while True:
            started, end = time.time_ns(), None
            parts = [part for piece in pieces for part in piece.parts]
            unread = self._check(parts, min(deadline, time.monotonic() + _NOTED_EVERY))
            while pieces and unread.isdisjoint(pieces[0].parts):
                end, done = pieces.popleft()
                self._has_lapped |= not done
            if end:
                self._notes = self._notes.after_visit(Visit(end, started))
            is_over = not pieces or time.monotonic() >= deadline
            self._save(may_verify=is_over and deadline == math.inf)
            if is_over:
                return

    def _look_at_times(self) -> None:
        """The walk has shown what is missing or cut short, wherever in the round that lies."""
        tree, update = self._tree, Update(self._listing, self._tree)
        moves, noted = update.likely_moves(), self._known.items()
        self._holes = {name: list(one.holes) for name, one in noted if one.harm is not Harm.HELD}
        emptied = {above for name in moves for above in folders_above(name)}
        missing = {name for name in update.old if name not in update.new and name not in moves}
        refuse_if_empty(self._listing, tree, missing)
        for name, old in update.old.items():
            new = update.new.get(name)
            self._places[name] = moves.get(name) or (name if new and new.size == old.size else None)
            if name in moves or self._is_left_out(name) or (not new and name in emptied):
                continue
            if error := tree.error_above(name):
                self._errors[os.path.relpath(error.filename, tree.root)] = error
            elif not new:
                self._holes[name] = [Range(0, old.size)] * bool(old.size)
            elif new.is_file and new.size < old.size and same_time(new.mtime, old.mtime):
                self._holes[name] = [Range(kept := new.size - new.size % BLOCK, old.size - kept)]

    def _suspects(self) -> Iterator[FileToCheck]:
        """What was damaged, and has been written to since, may have been put right by hand."""
        for name, one in self._known.items():
            member = self._listing.members.get(name)
            is_touched = not one.holes or one.stamp != stamp_in(self._tree, name)
            if member is not None and name in self._holes and is_touched:
                yield FileToCheck(name, self._listing.layout.sizes[member], member)

    def _is_left_out(self, name: str) -> bool:
        is_folder = self._listing.entries[name].is_folder
        return name in self._tree.own or bool(
            name and self._scope.ignored.matches(name, is_folder=is_folder)
        )

    def _check(self, parts: list[FileToCheck], until: float) -> set[FileToCheck]:
        """Returns those that there was no time for."""
        places, tree = self._places, self._tree

        def read(name: str, offset: int, length: int) -> tuple[bytes, int]:
            if name.startswith(BASE):
                return self._stored.read_own(name, offset, length)
            return tree.read(places.get(name) or name, offset, length)

        def note(part: FileToCheck, check: Check) -> bool:
            unread.remove(part)
            self._bytes += part.size - part.start
            self._note(part, check)
            return True

        subjects = [
            one
            for one in parts
            if one.name.startswith(BASE)
            or (places.get(one.name, "") is not None and not self._is_left_out(one.name))
        ]
        unread = set(subjects)
        check_files(
            self._listing,
            subjects,
            read,
            self._budget,
            "checking",
            note,
            lambda: time.monotonic() < until,
        )
        return unread

    def _note(self, part: FileToCheck, check: Check) -> None:
        name, stop, _, start = part
        is_file, place = not name.startswith(BASE), self._places.get(name) or name
        if is_file and (check.bad or check.error) and self._tree.has_changed(place):
            return
        if check.error:
            self._errors[name] = check.error
            return
        blocks = runs(check.bad, start // BLOCK, len(check.bad)) if check.bad else ()
        holes = [
            Range(first * BLOCK, min(end * BLOCK, stop) - first * BLOCK) for first, end in blocks
        ]
        holes = holes or [Range(start, stop - start)] * bool(check.unreadable and not is_file)
        for at, length in self._holes.pop(name, ()):  # what lies outside this part is as it was
            outside = (
                Range(at, min(length, start - at)),
                Range(max(at, stop), at + length - max(at, stop)),
            )
            holes += [one for one in outside if one.length > 0]
        if holes:
            self._holes[name] = sorted(holes)
        elif is_file and stop == self._listing.entries[name].size:
            self._clean.add(name)

    def _save(self, *, may_verify: bool) -> None:
        stored, tree, listing, holes = self._stored, self._tree, self._listing, self._holes
        is_suspect = self._has_lapped or BASE in self._known or not stored.has_its_size
        if is_suspect and not stored.has_flawless_pages():
            holes.setdefault(BASE, [])
        elif not holes.get(BASE):
            holes.pop(BASE, None)
        if stored.journal.harm():
            holes[JOURNAL] = []
        self._drop_false_alarms()
        damage = {name: one for name, one in self._known.items() if one.harm is Harm.HELD}
        for name, ranges in holes.items():
            harm = (
                Harm.LOST
                if name in self._known and self._known[name].harm is Harm.LOST
                else Harm.REPAIRABLE
            )
            is_own = name.startswith(BASE)
            damage[name] = (
                Damage(harm, holes=tuple(ranges))
                if is_own
                else damage_to(listing, tree, name, harm, ranges)
            )
        if damage != self._known:
            lost = self._lost(damage, may_verify=may_verify)
            damage |= {name: damage[name]._replace(harm=Harm(name in lost)) for name in holes}
        self._known, self._notes = damage, self._notes._replace(damage=damage)
        try:
            self._writer.save_notes(self._notes, filter(None, map(listing.entries.get, damage)))
        except OSError as error:
            cause = f"the next scrub will start here again: {error.strerror}"
            self._errors[JOURNAL] = OSError(error.errno, cause, stored.journal.path)

    def _drop_false_alarms(self) -> None:
        """An edit is no damage, and nor is a file whose copy, and so its checksums, are lost."""
        tree, listing = self._tree, self._listing
        pairs = (
            (listing.entries[one], tree.entries[self._places.get(one) or one])
            for one in self._clean
        )
        times = IntactTimes(tree, pairs, self._stored.source.stat.st_mtime_ns)
        for name in self._holes.keys() & listing.members.keys() - self._known.keys():
            if (place := self._places.get(name) or name) not in tree.entries:
                continue
            finding, member = (
                EntryFinding(State.ROTTEN, listing.entries[name], place),
                listing.members[name],
            )
            if times.judge(finding, rotten_look=tree.is_device).state == State.EDITED:
                del self._holes[name]
            elif not listing.is_in_base(member):
                with suppress(OSError):
                    if digest_of(tree.chunks(place)) == listing.digests[member]:
                        del self._holes[name]

    def _lost(self, damage: Mapping[str, Damage], *, may_verify: bool) -> set[str]:
        """The places of the holes can only say that all is well. Twins or flips may save more."""
        stored, listing, layout = self._stored, self._listing, self._listing.layout
        holes, width = holes_from(listing, damage), layout.shape.row_bytes
        spans = (
            (row * width + a, row * width + b)
            for row, a, b in (outlook_for(layout, holes).lost if holes else ())
        )
        members = {piece[0] for span in spans for piece in layout.pieces(*span)}
        for member in (
            listing.members[name] for name in self._holes.keys() & listing.members.keys()
        ):
            if not listing.is_in_base(member):
                copy, (size, digest) = (
                    listing.copies.get(listing.content(member)),
                    listing.content(member),
                )
                if not copy or digest_of(stored.reader.chunks(copy, size)) != digest:
                    members.add(member)
        lost = {name for name in self._holes if listing.members.get(name) in members}
        if lost and may_verify:
            with examine(
                stored, self._tree, self._budget, Depth.ASSESS, self._scope, may_be_empty=True
            ) as found:
                return {one.entry.name for one in found.harmed if one.is_lost}
        return lost

    def report(self) -> ScrubbedSet:
        stored, tree, listing, job = self._stored, self._tree, self._listing, self._budget.job
        layout = listing.layout
        margin = margin_with(layout, holes_from(listing, self._known))
        no_damage = frozen(Report(margin=margin))
        job.begin("reporting")
        for name in sorted(self._clean - self._holes.keys()):
            job.finish(EntryResult(tree.path(name), "clean", listing.entries[name].size, no_damage))
        for name in sorted(self._holes.keys() & listing.entries.keys()):
            place, holes = self._places.get(name) or name, self._holes[name]
            state = State.ROTTEN if place in tree.entries else State.MISSING
            finding = EntryFinding(state, listing.entries[name], place, holes=holes)
            finding.is_lost = self._known[name].harm is Harm.LOST
            if state == State.ROTTEN:
                finding.check, finding.rebuilt_bytes = Check(), sum(length for _, length in holes)
            job.finish(result_for(finding, tree, margin, Repairs()))
        for name, error in self._errors.items():
            job.finish(FileResult(str(error.filename or tree.path(name)), "error", error=error))
        lost_parity = sum(length for _, length in self._holes.get(BASE, ()))
        health = SetHealth(
            BASE in self._holes, lost_parity, 0, frozenset(damaged_copies(self._holes))
        )
        for file in results_for_set(stored, health, margin, Repairs()):
            job.finish(file)
        for line in stored.journal.warnings():
            job.warn(line, is_kept=True)
        return ScrubbedSet(
            *job.summary("clean"),
            warnings=tuple(job.warnings),
            path=stored.path,
            bytes=self._bytes,
            share=min(self._bytes / (length_of_round(stored) or 1), 1),
            margin_bytes=layout.as_run(round(margin * layout.room)),
            margin=margin,
            checked_since=iso_time(self._notes.checked_since),
        )
