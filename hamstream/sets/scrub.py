"""Reads back the part of a set that has waited longest, and remembers what it found."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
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
    beyond_repair,
    damage_to,
    damaged_copies,
    holes_from,
    known_damage,
    stamp_in,
)
from hamstream.sets.examination import Scope, SetHealth
from hamstream.sets.examine import Depth, check_root, examine, refuse_if_empty
from hamstream.sets.finding import EntryFinding, IntactTimes
from hamstream.sets.format.bands import margin_with
from hamstream.sets.format.blocks import BLOCK, digest_of, runs
from hamstream.sets.format.notes import BASE, Harm, Visit
from hamstream.sets.history import iso_time
from hamstream.sets.journal.writer import locked
from hamstream.sets.locate import set_and_root
from hamstream.sets.lookalikes import replaced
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
        self._writer = stored.journal_writer()
        self._known = known_damage(stored, tree)
        self._holes: dict[str, list[Range]] = {}
        """For all that is damaged, by its recorded name."""
        self._places: dict[str, str | None] = {}
        """Where a changed file is now. None if it is not to be read."""
        self._clean, self._errors = set[str](), dict[str, OSError]()
        self._passed_over: set[str] = set()
        """What is excluded or cannot be read, and so has not been read back."""
        self._bytes, self._has_lapped = 0, False

    def read(self, share: float, deadline: float) -> None:
        self._look_at_times()
        self._check(list(self._suspects()), math.inf)
        quota = math.ceil(share * length_of_round(self._stored))
        pieces = deque(pieces_from(self._stored, self._notes.visits[-1].end, quota))
        while True:
            started, parts = time.time_ns(), [part for piece in pieces for part in piece.parts]
            unread, end = self._check(parts, min(deadline, time.monotonic() + _NOTED_EVERY)), None
            while pieces and unread.isdisjoint(pieces[0].parts):
                end, done = pieces.popleft()
                self._has_lapped |= not done
                if any(part.name in self._passed_over for part in done):
                    started = self._notes.checked_since
            if end:
                self._notes = self._notes.after_visit(Visit(end, started))
            is_over = not pieces or time.monotonic() >= deadline
            self._judge(may_verify=is_over and deadline == math.inf)
            self._save()
            if is_over:
                return

    def _look_at_times(self) -> None:
        """The walk has shown what is missing or cut short, wherever in the round that lies."""
        tree, update = self._tree, Update(self._listing, self._tree)
        moves, listing = update.likely_moves, self._listing
        noted = (one for one in self._known if one.startswith(BASE) or one in listing.entries)
        self._holes = {name: list(self._known[name].holes) for name in noted}
        for name, _ in listing.without_copies():  # only its digest can tell
            self._holes[name] = [Range(0, listing.entries[name].size)]
        emptied = {above for name in moves for above in folders_above(name)}
        missing = {name for name in update.old if name not in update.new and name not in moves}
        refuse_if_empty(self._listing, tree, missing)
        for name, old in update.old.items():
            new = update.new.get(name)
            self._places[name] = moves.get(name) or (name if new and new.size == old.size else None)
            if name in moves or self._is_left_out(name) or (not new and name in emptied):
                continue
            if error := tree.error_above(name):
                self._errors[str(error.filename)] = error
                self._passed_over.add(name)
            elif not new:
                self._holes[name] = [Range(0, old.size)] if old.size else []
            elif new.is_file and new.size < old.size and same_time(new.mtime, old.mtime):
                kept = new.size - new.size % BLOCK
                self._holes[name] = [Range(kept, old.size - kept)]

    def _suspects(self) -> Iterator[FileToCheck]:
        """What was damaged, and has been written to since, may have been put right by hand."""
        for name, one in self._known.items():
            member = self._listing.members.get(name)
            is_placed = one.holes or Harm.HELD in one.harm
            is_touched = one.stamp != stamp_in(self._tree, name)
            if member is not None and name in self._holes and (is_touched or not is_placed):
                yield FileToCheck(name, self._listing.layout.sizes[member], member)

    def _is_left_out(self, name: str) -> bool:
        entry = self._listing.entries.get(name)
        return entry is not None and self._scope.leaves_out(name, entry, self._tree)

    def _check(self, parts: list[FileToCheck], until: float) -> set[FileToCheck]:
        """Returns those that there was no time for."""
        places, tree = self._places, self._tree

        def read(name: str, offset: int, length: int) -> tuple[bytes, int]:
            if name.startswith(BASE):
                return self._stored.read_own(name, offset, length)
            return tree.read(places.get(name) or name, offset, length)

        def note(part: FileToCheck, check: Check) -> bool:
            unread.discard(part)
            self._bytes += part.size - part.start
            self._note(part, check)
            return True

        left_out = {one.name for one in parts if self._is_left_out(one.name)}
        self._passed_over |= left_out
        there = (one for one in parts if places.get(one.name, "") is not None)
        subjects = [one for one in there if one.name not in left_out]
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
            self._errors[str(check.error.filename or self._tree.path(place))] = check.error
            self._passed_over.add(name)
            return
        blocks = runs(check.bad, start // BLOCK, len(check.bad)) if check.bad else ()
        holes = [
            Range(first * BLOCK, min(end * BLOCK, stop) - first * BLOCK) for first, end in blocks
        ]
        if check.unreadable and not (holes or is_file):
            holes = [Range(start, stop - start)]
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

    def _judge(self, *, may_verify: bool) -> None:
        """Make notes of the holes. Only a whole reading can be sure that something is lost."""
        stored, holes, known = self._stored, self._holes, self._known
        is_suspect = self._has_lapped or BASE in known or not stored.has_its_size
        if is_suspect and not stored.has_flawless_pages():
            holes.setdefault(BASE, [])
        elif not holes.get(BASE):
            holes.pop(BASE, None)
        if stored.journal.harm():
            holes[JOURNAL] = []
        for name in filter(self._is_false_alarm, holes.keys() & self._listing.members.keys()):
            del holes[name]
        fresh = (holes.keys() & self._listing.members.keys()) - known.keys()
        for name in replaced(
            self._listing, self._tree, map(self._listing.entries.__getitem__, fresh)
        ):
            del holes[name]
        damage = {name: one for name, one in known.items() if Harm.HELD in one.harm}
        for name, ranges in holes.items():
            harm = Harm.FOUND | known[name].harm if name in known else Harm.FOUND
            damage[name] = damage_to(self._listing, self._tree, name, harm, ranges)
        if damage != known:
            lost = beyond_repair(stored, damage)
            if lost and may_verify:
                lost = self._verify()
            for name in holes:
                harm = damage[name].harm
                harm = harm | Harm.LOST if name in lost else harm & ~Harm.LOST
                damage[name] = damage[name]._replace(harm=harm)
        self._known = damage

    def _verify(self) -> set[str]:
        asked = self._stored, self._tree, self._budget, Depth.ASSESS, self._scope
        with examine(*asked, may_be_empty=True) as found:
            return {one.entry.name for one in found.harmed if one.is_lost}

    def _save(self) -> None:
        named = filter(None, map(self._listing.entries.get, self._known))
        try:
            self._writer.save_notes(self._notes._replace(damage=self._known), named)
        except OSError as error:
            line = f"{error.strerror}, so the next scrub will start here again"
            self._budget.job.warn(f"{self._stored.journal.path}: {line}", is_kept=True)

    def _is_false_alarm(self, name: str) -> bool:
        """An edit is no damage, and nor is a file whose copy, and so its checksums, are lost."""
        finding, member = self._finding(name), self._listing.members[name]
        if name in self._known or finding.state == State.MISSING:
            return False
        with suppress(OSError):
            return finding.state == State.EDITED or (
                not self._listing.is_in_base(member)
                and digest_of(self._tree.chunks(finding.name)) == self._listing.digests[member]
            )
        return False

    def _finding(self, name: str) -> EntryFinding:
        place = self._places.get(name) or name
        finding = EntryFinding(State.MISSING, self._listing.entries[name], place)
        if place in self._tree.entries:
            finding.adopt(self._times.judge(finding, rotten_look=self._tree.is_device))
        return finding

    @cached_property
    def _times(self) -> IntactTimes:
        then, now = self._listing.entries, self._tree.entries
        pairs = ((then[name], now[self._places.get(name) or name]) for name in self._clean)
        return IntactTimes(self._tree, pairs, self._stored.source.stat.st_mtime_ns)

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
            finding = self._finding(name)
            finding.is_lost, finding.holes = Harm.LOST in self._known[name].harm, holes
            if finding.state != State.MISSING and tree.entries[place].is_file:
                finding.check, finding.rebuilt_bytes = Check(), sum(length for _, length in holes)
            job.finish(result_for(finding, tree, margin, Repairs()))
        for path, error in self._errors.items():
            job.finish(FileResult(path, "error", error=error))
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
            margin_bytes=layout.margin_bytes(margin),
            margin=margin,
            checked_since=iso_time(self._notes.checked_since),
        )
