"""Checks a folder against its set, and works out what is damaged. Nothing is changed."""

import errno
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import chain
from os.path import basename
from typing import NamedTuple

from hamstream.codec import Buffer
from hamstream.disk.finding import Differences, State, comparable, holds_a_blank_sector, may_be_cut
from hamstream.disk.patterns import Exclusions
from hamstream.disk.source import CHUNK, changed_error
from hamstream.job import Advance
from hamstream.report import Range
from hamstream.result import refusal
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.contents import Contents
from hamstream.sets.finding import EntryFinding, HoleComparison, IntactTimes
from hamstream.sets.format.blocks import BLOCK, add_digests, hash_blocks, runs
from hamstream.sets.format.catalog import Catalog
from hamstream.sets.format.index import Entry
from hamstream.sets.format.layout import Layout
from hamstream.sets.match import Matching, match
from hamstream.sets.outdated import mark_outdated
from hamstream.sets.setfile import SetFile
from hamstream.sets.solve import Assessment, Solver
from hamstream.sets.tree import Tree

_PARITY = "/"  # in the place of a name, as no file has this one


class Depth(Enum):
    """How much of the damage an examination works out."""

    WEIGH = auto()
    """Only tell edits from rot, and work nothing out unless its look matters."""
    ASSESS = auto()
    """Say what could be rebuilt. Missing files alone are not worth working out for that."""
    SOLVE = auto()
    """Work out all that can be, in scratch space, and prove each file by its digest."""


class SetHealth(NamedTuple):
    """The state of the set file itself."""

    is_damaged: bool
    lost_parity: int
    """How many bytes of parity are nowhere in it."""
    unreadable: int


@dataclass(frozen=True)
class Examination:
    """What was found. The right bytes of each file can be read from it while it is open."""

    stored: SetFile
    tree: Tree
    budget: Budget
    matching: Matching
    contents: Contents
    health: SetHealth
    ignored: Exclusions
    harmed: list[EntryFinding]
    """All that is harmed, even if it is `ignored`."""
    assessment: Assessment

    @property
    def catalog(self) -> Catalog:
        return self.stored.catalog

    @property
    def layout(self) -> Layout:
        return self.stored.catalog.layout

    @property
    def digests(self) -> list[int]:
        return self.matching.sides.digests

    @cached_property
    def recorded_folders(self) -> dict[str, Entry]:
        """By their names, and also as this disk spells those."""
        folders = {one.name: one for one in self.catalog.index.entries if one.is_folder}
        homes = self.matching.homes
        return {homes[name]: folders[name] for name in homes.keys() & folders.keys()} | folders

    def findings(self) -> Iterator[EntryFinding]:
        """One for each entry, and then one for each newcomer."""
        notable, members = self.matching.findings, self.matching.sides.members
        recorded = (
            notable.get(one.name)
            or EntryFinding(State.INTACT, one, one.name, members.get(one.name))
            for one in self.catalog.index.entries
        )
        for one in chain(recorded, self.matching.newcomers()):
            if not self.passes_over(one):
                yield one

    def passes_over(self, one: EntryFinding) -> bool:
        """Whether the caller has excluded this file, or writes it itself."""
        is_ignored = one.name and self.ignored.matches(one.name, is_folder=one.entry.is_folder)
        return is_ignored or one.name in self.tree.own

    def right_pieces(self, finding: EntryFinding, *, whole: bool) -> Iterator[tuple[int, Buffer]]:
        """What belongs in a file, by offset: all of it, or only where it is wrong.

        Checksums have only said where to look, and the digest decides. So this raises OSError at
        its end if the digest does not hold, and nothing may be put in place before that.
        """
        if (member := finding.member) is None:
            return
        check, digest = None if whole else finding.check, 0
        for offset, length in _wrong_pieces(finding.entry.size, check):
            data = self.contents.read(member, offset, length)
            digest += sum(hash_blocks(data, offset // BLOCK))
            yield offset, data
        rest = check.digest - check.bad_digest if check else 0
        if add_digests(digest, rest) != self.digests[member]:
            cause = "what was rebuilt does not have the file's hash"
            raise OSError(errno.EBADMSG, cause, self.tree.path(finding.name))

    def content_of(self, finding: EntryFinding) -> int | None:
        """The digest that the set has for it, if it has any data."""
        return None if finding.member is None else self.digests[finding.member]


@contextmanager
def examine(
    stored: SetFile,
    tree: Tree,
    budget: Budget,
    depth: Depth,
    ignored: Exclusions,
    *,
    scratch: Sequence[str] = (),
    may_be_empty: bool = False,
) -> Iterator[Examination]:
    """Read the whole tree and the set, and work the damage out to this depth.

    What is `ignored` gets no finding. Large scratch files go into one of the `scratch` folders.
    """
    catalog = stored.catalog
    if "" in tree.errors:
        raise tree.errors[""]
    if tree.is_folder != catalog.index.entries[0].is_folder:
        kind = "file" if tree.is_folder else "folder"
        raise OSError(errno.EINVAL, f"the set is for a {kind}, and this is not one", tree.root)
    matching = match(catalog, tree, budget)
    harmed = [one for one in matching.findings.values() if one.is_harmed]
    if not may_be_empty and _is_all_missing(harmed, catalog):
        raise refusal("unmounted", f"nothing that it holds is in {tree.root}; is the disk mounted?")
    tree.begin_rereading()

    def read(name: str, offset: int, length: int) -> bytes:
        if name == _PARITY:
            return stored.read_parity(offset, length)
        return tree.read(name, offset, length)[0]

    with Contents(catalog.layout, [*matching.sides.members, _PARITY], read) as contents:
        health = _check_set_file(stored, contents, budget)
        found = Examination(
            stored, tree, budget, matching, contents, health, ignored, harmed, Assessment(0)
        )
        assessment = _work_out(found, depth, Solver(catalog, contents, budget, scratch))
        mark_outdated(matching)
        yield replace(found, assessment=assessment)


def _is_all_missing(harmed: list[EntryFinding], catalog: Catalog) -> bool:
    """Whether the disk looks unmounted. A lone small file may simply have been deleted."""
    missing = {one.name for one in harmed if one.state == State.MISSING}
    names = (entry.name for entry in catalog.index.entries[1:])
    if not missing or any(name not in missing and name != "lost+found" for name in names):
        return False
    return len(missing) > 1 or catalog.layout.longest_run < catalog.layout.data_bytes


def _check_set_file(stored: SetFile, contents: Contents, budget: Budget) -> SetHealth:
    layout, member = stored.catalog.layout, stored.catalog.layout.parity

    def read(_: str, offset: int, length: int) -> tuple[bytes, int]:
        before = stored.source.unreadable
        return stored.read_parity(offset, length), stored.source.unreadable - before

    subject = FileToCheck(_PARITY, layout.sizes[member], member)
    checks = check_files(stored.catalog, [subject], read, budget, "checking the set")
    check = checks.get(subject, Check())
    if check.error:
        raise check.error
    if check.bad:
        contents.bad[slice(*layout.block_range(member))] = check.bad
        contents.realign(member, stored.catalog, stored.other_views)
    lost = sum(length for _, length in contents.bad_ranges(member))
    is_sound = not lost and member not in contents.shifted and stored.has_flawless_pages()
    unreadable = max(check.unreadable, stored.source.unreadable)
    return SetHealth(not is_sound or bool(unreadable), lost, unreadable)


def _work_out(found: Examination, depth: Depth, solver: Solver) -> Assessment:
    """Settle the state of each harmed file, and whether it is lost."""
    differing = [one for one in found.harmed if one.state == State.ROTTEN]
    intact = found.matching.intact_files() if differing else ()
    times = IntactTimes(found.tree, intact, found.stored.source.stat.st_mtime_ns)
    if depth is Depth.WEIGH and _weigh_by_times(found, differing, times):
        return Assessment(0)
    _gather(found)
    assessment = solver.assess()
    if depth is Depth.ASSESS and not differing:
        for finding in found.harmed:
            finding.is_lost = finding.member in assessment.lost
        return assessment
    solver.refill()
    wrong = (_wrong_pieces(one.entry.size, one.check) for one in found.harmed)
    advance = found.budget.begin("proving", sum(length for _, length in chain(*wrong)))
    for finding in found.harmed:
        finding.is_lost = not _is_proved(found, finding, advance)
        if finding.state == State.ROTTEN:
            _weigh(found, finding, times)
    if any(one.is_lost and one.member not in assessment.lost for one in found.harmed):
        _blame_a_writer(found)
    return assessment


def _weigh_by_times(found: Examination, differing: list[EntryFinding], times: IntactTimes) -> bool:
    """Tell edits from rot by sizes and times. Returns False if the look of any damage matters."""
    verdicts = []
    for finding in differing:
        verdict = times.judge(finding, rotten_look=True)
        is_sure = verdict == times.judge(finding, rotten_look=False)
        may_hide_rot = verdict.state == State.EDITED and _may_hide_damage(found, finding)
        if finding.renamed_from or may_hide_rot or not is_sure:
            return False
        verdicts.append(verdict)
    for finding, verdict in zip(differing, verdicts, strict=True):
        finding.adopt(verdict)
        size = found.tree.entries[finding.name].size
        differences = Differences(size)
        if size and finding.check and finding.check.bad:
            differences.note_a_change()
        finding.weigh_edit(finding.entry.size, differences)
    return True


def _may_hide_damage(found: Examination, finding: EntryFinding) -> bool:
    """Whether an edited file is so like the old one that it is worth working that out."""
    size, old_size = found.tree.entries[finding.name].size, finding.entry.size
    if not (size and finding.check and (bad := finding.check.bad)):
        return False
    if size == old_size or (size > old_size and bad.count() <= (len(bad) + 1) // 2):
        return True
    if may_be_cut(size, old_size) and bad.find(1) == size // BLOCK:
        return True
    pieces = (
        found.tree.read(finding.name, *one)[0] for one in _wrong_pieces(old_size, finding.check)
    )
    return any(map(holds_a_blank_sector, pieces))


def _gather(found: Examination) -> None:
    """Find as much of each member as there is, before any parity is spent on it."""
    contents, copies = found.contents, found.matching.copies()
    twins = defaultdict[tuple[int, int], list[int]](list)
    for finding in found.matching.findings.values():
        if (member := finding.member) is None:
            continue
        contents.places[member] = finding.name
        if finding.is_harmed:
            _find_holes(found, finding, member)
            content = finding.entry.size, found.digests[member]
            if content in copies:
                contents.take_from(member, copies[content])
            else:
                twins[content].append(member)
    for members in twins.values():
        contents.share_the_best(members)


def _find_holes(found: Examination, finding: EntryFinding, member: int) -> None:
    contents, check, size = found.contents, finding.check, finding.entry.size
    blocks, borrowed = slice(*found.layout.block_range(member)), list[Range]()
    if check is None:
        contents.places[member], contents.bad[blocks] = None, 1
    elif check.bad:
        contents.bad[blocks] = check.bad
        growth = found.tree.entries[finding.name].size - size
        contents.realign(member, found.catalog, [growth])
        for first, stop, shift in contents.shifted.get(member, ()):
            run = Range(first * BLOCK, min(stop * BLOCK, size) - first * BLOCK)
            start = (run.offset + shift) // BLOCK
            # In data that repeats, a lost block is found again where that is still in its place.
            if growth or check.bad.count(1, start, start + stop - first + 1) > 2:
                finding.shifted_bytes += run.length
            else:
                borrowed.append(run)
    finding.holes = sorted([*map(Range._make, contents.bad_ranges(member)), *borrowed])


def _is_proved(found: Examination, finding: EntryFinding, advance: Advance) -> bool:
    if finding.member is not None and not found.contents.is_whole(finding.member):
        return False
    try:
        for _, data in found.right_pieces(finding, whole=False):
            advance(len(data))
    except OSError as error:
        if error.errno != errno.EBADMSG:
            raise
        return False
    return True


def _blame_a_writer(found: Examination) -> None:
    """What was within reach has come out wrong. That is no loss, if a file has just changed."""
    for place in found.contents.places[:-1]:
        if place is not None and found.tree.has_changed(place):
            raise changed_error(found.tree.path(place))


def _weigh(found: Examination, finding: EntryFinding, times: IntactTimes) -> None:
    """Tell an edit from rot by the look of the damage, and test any guess at a rename."""
    entry, there = finding.entry, found.tree.entries[finding.name]
    compared, end = HoleComparison(Differences(there.size)), comparable(there.size, entry.size)
    for offset, length in _in_pieces(finding.holes):
        is_settled = finding.is_lost and compared.differences.rule_out_rot
        held = b"" if is_settled else found.tree.read(finding.name, offset, length)[0]
        if finding.is_lost or finding.member is None:
            compared.note_beyond_repair(held[: max(end - offset, 0)], length)
        else:
            compared.compare(held, found.contents.read(finding.member, offset, length))
    finding.flipped_bits, finding.rebuilt_bytes = compared.flipped_bits, compared.lost_bytes
    finding.looks_rotten = compared.differences.look_like_rot
    finding.adopt(times.judge(finding, rotten_look=finding.looks_rotten))
    if compared.differences.are_none and finding.shifted_bytes:  # all is there, but not in place
        compared.differences.note_a_change()
    finding.weigh_edit(entry.size, compared.differences)
    if not finding.renamed_from:
        return
    may_be_rot = finding.state != State.EDITED
    is_proof = compared.spare_a_block(entry.size) or not times.is_stock_time(entry.mtime)
    if may_be_rot and is_proof and compared.leave_a_likeness(entry.size, there.size):
        return
    is_akin = entry.size == there.size or basename(entry.name) == basename(there.name)
    if may_be_rot and (is_akin or compared.spare_a_block(entry.size)):
        finding.suspect = there.name
    may_be_harmed = finding.looks_rotten or compared.differences.hide_wiped_sectors
    found.matching.unpair(finding)
    if finding.state == State.MISSING:
        finding.doubt = "it may have moved and rotted" if may_be_harmed and finding.doubt else ""
    else:
        finding.doubt = "another file may have taken its name"


def _wrong_pieces(size: int, check: Check | None) -> Iterator[Range]:
    """What is not right where it lies, which is everything in a file that was not checked."""
    if check is None:
        return _in_pieces([Range(0, size)])
    blocks = runs(check.bad, 0, len(check.bad)) if check.bad else ()
    return _in_pieces(Range(a * BLOCK, min(b * BLOCK, size) - a * BLOCK) for a, b in blocks)


def _in_pieces(ranges: Iterable[Range]) -> Iterator[Range]:
    for start, length in ranges:
        for at in range(start, start + length, CHUNK):
            yield Range(at, min(CHUNK, start + length - at))
