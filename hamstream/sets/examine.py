"""Checks a folder against its set, and works out what is damaged. Nothing is changed."""

import errno
from collections.abc import Collection, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto
from itertools import chain
from typing import NamedTuple

from hamstream.disk.finding import State
from hamstream.disk.source import changed_error
from hamstream.job import Advance
from hamstream.result import refusal
from hamstream.sets.budget import Budget
from hamstream.sets.damage import holes_from
from hamstream.sets.examination import Examination, Scope, SetHealth, wrong_pieces
from hamstream.sets.finding import EntryFinding, IntactTimes
from hamstream.sets.format.bands import margin_with
from hamstream.sets.format.index import Entry
from hamstream.sets.gather import check_set, contents_for, gather_files, gather_the_rest
from hamstream.sets.listing import Listing
from hamstream.sets.match import match
from hamstream.sets.outdated import mark_outdated
from hamstream.sets.setfile import SetFile
from hamstream.sets.solve import Assessment, Solver
from hamstream.sets.tree import Tree
from hamstream.sets.weigh import doubt_without_journal, weigh, weigh_by_times

_MOST_REBUILT_AT_A_GLANCE = 64 << 10


class Depth(Enum):
    """How much of the damage an examination works out."""

    GLANCE = auto()
    """Tell edits from rot without the parity, unless a little of it can clear a doubt."""
    WEIGH = auto()
    """Only tell edits from rot, and work nothing out unless its look matters."""
    ASSESS = auto()
    """Say what could be rebuilt. Missing files alone are not worth working out for that."""
    SOLVE = auto()
    """Work out all that can be, in scratch space, and prove each file by its digest."""


class Part(NamedTuple):
    """A few entries to compare, and further members of the base to rebuild."""

    entries: Collection[Entry]
    members: Collection[int] = ()


@contextmanager
def examine(
    stored: SetFile,
    tree: Tree,
    budget: Budget,
    depth: Depth,
    scope: Scope,
    *,
    part: Part | None = None,
    listing: Listing | None = None,
    scratch: Sequence[str] = (),
    may_be_empty: bool = False,
) -> Iterator[Examination]:
    """Compare the tree with the set's listing, and work the damage out to this depth.

    All of the tree and the set is read, unless a `part` is given and can be settled by itself.
    Large scratch files go into one of the `scratch` folders.
    """
    listing, needed = listing or stored.listing, part.members if part else ()
    check_root(listing, tree)
    for entries in [part.entries, None] if part else [None]:
        is_whole = entries is None
        matching = match(
            listing, tree, budget, listing.entries.values() if entries is None else entries
        )
        harmed = [one for one in matching.findings.values() if one.is_harmed]
        if not may_be_empty:
            refuse_if_empty(
                listing, tree, {one.name for one in harmed if one.state == State.MISSING}
            )
        if depth is not Depth.GLANCE:
            tree.begin_rereading()
        with contents_for(stored, listing, tree, is_whole=is_whole) as contents:
            health = check_set(stored, contents, budget) if is_whole else SetHealth()
            found = Examination(
                stored, tree, budget, matching, contents, health, scope, harmed, Assessment(0)
            )
            solver = Solver(stored.catalog, contents, budget, scratch)
            if depth is Depth.GLANCE:
                _glance(found, solver)
            elif is_whole:
                found = replace(found, assessment=_work_out(found, depth, solver, needed))
            elif assessment := _work_out_part(found, solver, needed):
                found = replace(found, assessment=assessment)
            else:
                continue
            mark_outdated(matching)
            doubt_without_journal(found)
            yield found
            return


def check_root(listing: Listing, tree: Tree) -> None:
    if "" in tree.errors:
        raise tree.errors[""]
    if tree.is_folder != listing.entries[""].is_folder:
        kind = "file" if tree.is_folder else "folder"
        raise OSError(errno.EINVAL, f"the set is for a {kind}, and this is not one", tree.root)


def refuse_if_empty(listing: Listing, tree: Tree, missing: Set[str]) -> None:
    """Raise if the disk looks unmounted. A lone small file may simply have been deleted."""
    names = (name for name in listing.entries if name not in ("", "lost+found"))
    if not missing or not all(name in missing for name in names):
        return
    if len(missing) > 1 or listing.layout.longest_run < listing.layout.data_bytes:
        raise refusal("unmounted", f"nothing that it holds is in {tree.root}; is the disk mounted?")


def _times(found: Examination) -> tuple[list[EntryFinding], IntactTimes]:
    """The files that differ, and the times by which to judge them."""
    differing = [one for one in found.harmed if one.state == State.ROTTEN]
    intact = found.matching.intact_files() if differing else ()
    return differing, IntactTimes(found.tree, intact, found.stored.source.stat.st_mtime_ns)


def _work_out(
    found: Examination, depth: Depth, solver: Solver, needed: Collection[int]
) -> Assessment:
    """Settle the state of each harmed file, and whether it is lost."""
    (differing, times), listing = _times(found), found.listing
    if depth is Depth.WEIGH and weigh_by_times(found, differing, times):
        return Assessment(0)
    is_to_be_remade = depth is Depth.SOLVE and found.health.is_damaged
    gather_files(found)
    gather_the_rest(found, {*needed, *(listing.holes if is_to_be_remade else ())}, is_whole=True)
    found.contents.wanted.add(found.layout.parity)
    assessment = solver.assess()
    if depth is Depth.ASSESS and not differing:
        _prove(found, [one for one in found.harmed if not listing.is_in_base(one.member)])
        for finding in found.harmed:
            finding.is_lost |= finding.member in assessment.lost
        return assessment
    solver.refill()
    _prove(found, found.harmed)
    for finding in differing:
        weigh(found, finding, times)
    lost = (one.member for one in found.harmed if one.is_lost)
    if any(listing.is_in_base(one) and one not in assessment.lost for one in lost):
        _blame_a_writer(found)
    return assessment


def _work_out_part(
    found: Examination, solver: Solver, needed: Collection[int]
) -> Assessment | None:
    """Few rows are read, unchecked, and then if need be the stripe. None if even that fails."""
    gather_files(found)
    gather_the_rest(found, needed, is_whole=False)
    solver.refill()
    if solver.check_stripes():
        solver.refill()
    _prove(found, found.harmed)
    if any(one.is_lost for one in found.harmed) or not all(map(found.contents.is_whole, needed)):
        return None
    differing, times = _times(found)
    for finding in differing:
        weigh(found, finding, times)
    margin = margin_with(found.layout, holes_from(found.listing, {}))
    return Assessment(round(margin * found.layout.room))


def _glance(found: Examination, solver: Solver) -> None:
    """Checksums alone can undo a lone flip, and that is the rot which most looks like an edit."""
    differing, times = _times(found)
    if not (unsure := [one for one in differing if not weigh_by_times(found, [one], times)]):
        return
    gather_files(found, realigns=False)
    unmoved = (one for one in unsure if one.entry.size == found.tree.entries[one.name].size)
    solver.guess_flips(found.contents.wanted & {one.member for one in unmoved})
    _prove(found, unsure)
    for finding in unsure:
        weigh(found, finding, times, is_glance=True)
    doubted = [one for one in unsure if one.is_lost and one.doubt and _is_slightly_edited(one)]
    if doubted:  # a page of a database holds zeros, and so looks wiped until the old one is seen
        found.contents.wanted &= {one.member for one in doubted}
        gather_the_rest(found, (), is_whole=False)
        solver.refill()
        _prove(found, doubted)
        for finding in doubted:
            weigh(found, finding, times, is_glance=True)


def _is_slightly_edited(finding: EntryFinding) -> bool:
    is_slight = sum(length for _, length in finding.holes) <= _MOST_REBUILT_AT_A_GLANCE
    is_in_place = finding.state == State.EDITED and not finding.renamed_from
    return is_slight and is_in_place and finding.looks_rotten


def _prove(found: Examination, findings: list[EntryFinding]) -> None:
    wrong = (wrong_pieces(one.entry.size, one.check) for one in findings)
    advance = found.budget.begin("proving", sum(length for _, length in chain(*wrong)))
    for finding in findings:
        finding.is_lost = not _is_proved(found, finding, advance)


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
    for place in found.contents.places:
        if place is not None and place in found.tree.stamps and found.tree.has_changed(place):
            raise changed_error(found.tree.path(place))
