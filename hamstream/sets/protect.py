"""Makes a set, or brings one up to date, and never over damage."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

from hamstream.disk.finding import State
from hamstream.disk.names import SET_SUFFIX, set_that_left
from hamstream.disk.patterns import Exclusions, Patterns, without_repeats
from hamstream.disk.source import changed_error
from hamstream.disk.walk import is_block_device
from hamstream.job import (
    Common,
    Job,
    OnProgress,
    PathName,
    optional_path,
    path_from,
    stoppable,
)
from hamstream.report import FormatError, NewerFormatError, UncorrectableError
from hamstream.result import FileResult, Result, refusal
from hamstream.sets.base import BaseWriter, Former, index_of, plan_base
from hamstream.sets.budget import Budget
from hamstream.sets.examination import Scope, SetHealth
from hamstream.sets.examine import Depth, examine
from hamstream.sets.format.index import Index, says_the_same
from hamstream.sets.format.layout import Layout
from hamstream.sets.journal.writer import locked
from hamstream.sets.locate import is_set, set_beside
from hamstream.sets.mend import mend_journal
from hamstream.sets.results import ProtectedEntry
from hamstream.sets.review import Review, refuse_rot_seen_elsewhere, review_changes
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import walk_tree
from hamstream.sets.update import Update


@dataclass(frozen=True, kw_only=True)
class ProtectedSet(Result):
    """A set that has been written, or was current already."""

    path: str
    root: str
    file_count: int | None
    """None if the root is a file."""
    bytes: int
    stored_bytes: int
    burst: int
    """The longest run of data whose loss it survives."""
    excluded: int
    special: int
    changes: tuple[tuple[str, int], ...]
    """How many files and links were "added", "edited", "renamed" and "forgotten"."""
    old: str | None
    """Where the old set is kept, because of a doubt."""
    busy: tuple[str, ...]
    """The paths that changed meanwhile, and are as the set had them before."""


@stoppable
def protect(
    root: PathName,
    output: PathName | None = None,
    *,
    overhead: float | None = None,
    exclude: Patterns = (),
    update: bool = False,
    force: bool = False,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> ProtectedSet:
    """Write a set for a folder or a file, to `output` or else to ROOT.hamset beside it.

    `overhead` is the parity to add, from 1 to 100 percent. A set remembers that, and the `exclude`
    patterns. If there is a set already, which may be named in the place of its root, every file is
    checked against it first. New and renamed files are taken in, and with `update` so are edits and
    deletions. Any other change raises RefusedError, whose `files` name the cause, and the old set
    stays. A file that is being written gets the status "error", and stops nothing else.
    """
    job = Job(progress, **common)
    budget, (root, path) = Budget(job, memory), _places(path_from(root), optional_path(output))
    if overhead is not None and not 1 <= overhead <= 100:
        raise ValueError(f"the overhead of a set is from 1 to 100, not {overhead:g}")
    exclusions = Exclusions(without_repeats(Exclusions(exclude).patterns))
    with ExitStack() as held:
        held.enter_context(locked(path))
        if old := _open_old(root, path, force=force):
            exclusions = held.enter_context(old).exclusions(exclusions.patterns)
        stages = ["checking", "protecting"] if old else ["protecting"]
        if old and old.journal.exists:
            stages.append("keeping")
        job.plan(*stages)
        known = old.listing.entries if old else {}
        tree = walk_tree(root, exclusions, [path, *job.own_files], known, cached=old is None)
        held.enter_context(tree)
        for error in tree.errors.values():
            raise error
        if all(entry.is_folder for entry in tree.entries.values()) and not (force and old):
            raise refusal("empty", "found nothing to protect; is the disk mounted?")
        held.enter_context(tree.tidied(path))
        index = index_of(tree, path, (), overhead, exclusions.patterns, old)
        is_same = old is not None and _is_current(index, old)
        plan = None if is_same else plan_base(index, path)  # a lack of room is found before reading
        if old:
            with examine(
                old, tree, budget, Depth.WEIGH, Scope(exclusions), may_be_empty=True
            ) as found:
                review = review_changes(found, is_same=is_same, update=update, force=force)
        else:
            remark = f"{path}: there was no set to update, so this one is new; is its disk mounted?"
            review = Review(remarks=[remark] if update else [])
        base = BaseWriter(
            path, tree, budget, review.proved, force=force, has_doubts=bool(review.doubts)
        )
        if old and review.is_current:
            return _report(job, old.catalog.layout, review, base)
        refuse_rot_seen_elsewhere(tree, path, review)
        if review.busy:
            base.passed_over = {name: changed_error(tree.path(name)) for name in review.busy}
            index = index_of(tree, path, review.busy, overhead, exclusions.patterns, old)
            plan = None
        former = _as_former(old, found.health, review, base) if old else None
        return _report(job, base.write(plan or plan_base(index, path), former), review, base)


def _as_former(old: SetFile, health: SetHealth, review: Review, base: BaseWriter) -> Former:
    journal, writer = old.journal, None
    base.warnings += journal.warnings()
    if journal.loss:
        base.warnings.append(f"{journal.path}: {journal.harm()}")
    if journal.exists:
        writer = old.journal_writer()
        mend_journal(old, writer, base.tree.root, base.budget.job, health.damaged_copies)
    update = Update(old.listing, base.tree)
    update.note_successors(review.changes)
    return Former(old, update, writer)


def _places(named: str, output: str | None) -> tuple[str, str]:
    """The root and the set that the caller means."""
    if "-" in (named, output):
        raise ValueError("a set needs a named folder or file, and is written to a file")
    if output or not is_set(named):
        if not output and is_block_device(named) and not os.path.islink(named):
            raise refusal("no-place", "is a device, so its set cannot lie beside it", named)
        return named, output or set_beside(named)
    if set_that_left(named) != named:
        raise refusal("old-set", "is an old set, which is kept as it is", named)
    with SetFile(named) as stored:
        if other := stored.namesake:
            cause = f"protects {stored.root} and not {other}; name the one that you mean"
            raise refusal("ambiguous", cause, named)
        if not os.path.exists(stored.root):
            cause = f"is not there, so {named} is left as it was; is the disk mounted?"
            raise refusal("empty", cause, stored.root)
        return stored.root, named


def _open_old(root: str, path: str, *, force: bool) -> SetFile | None:
    """The set that is there already. Raises unless what has its name may be replaced."""
    if not os.path.exists(path):
        return None
    is_input = refusal("is-input", "the output is an input", path)
    if os.path.samefile(path, root):
        raise is_input
    try:
        return SetFile(path, cached=False)
    except (FormatError, UncorrectableError) as error:
        if isinstance(error, NewerFormatError) or not os.path.isfile(path):
            raise refusal("in-the-way", str(error), path) from None
        real_root, real = os.path.realpath(root), os.path.realpath(path)
        if os.path.commonpath([real_root, real]) == real_root and not real.endswith(SET_SUFFIX):
            raise is_input from None
        if not force:
            raise refusal("exists", str(error), path) from None
    return None


def _report(job: Job, layout: Layout, review: Review, base: BaseWriter) -> ProtectedSet:
    tree, path = base.tree, base.path
    job.begin("reporting")
    for file in _entry_results(layout, review, base) if job.is_followed else ():
        job.finish(file)
    for name, error in base.passed_over.items():
        job.finish(FileResult(tree.path(name), "error", error=error))
    words = {State.NEW: "added", State.INTACT: "renamed", State.MISSING: "forgotten"}
    changes = (words.get(one.state, "edited") for one in review.changes if not one.entry.is_folder)
    return ProtectedSet(
        *job.summary(review.status),
        path=path,
        root=tree.root,
        file_count=sum(one.is_file for one in tree.entries.values()) if tree.is_folder else None,
        bytes=layout.data_bytes,
        stored_bytes=layout.shape.size,
        burst=layout.longest_run,
        excluded=tree.excluded,
        special=tree.special,
        changes=tuple(Counter(changes).items()),
        warnings=tuple(_warnings(layout, review, base)),
        old=base.kept,
        busy=tuple(map(tree.path, base.passed_over)),
    )


def _entry_results(layout: Layout, review: Review, base: BaseWriter) -> Iterator[ProtectedEntry]:
    tree = base.tree
    stored, data, done = layout.shape.size, max(layout.data_bytes, 1), 0
    changed = {one.name: one for one in review.changes if one.state != State.MISSING}
    result = partial(ProtectedEntry, output=base.path, old=base.kept)
    for name, entry in tree.entries.items():
        if entry.is_file and name not in base.passed_over:
            share = stored * (done + entry.size) // data - stored * done // data
            done += entry.size
            file = result(tree.path(name), review.status, entry.size, stored_bytes=share)
            if change := changed.get(name):
                former = change.renamed_from and tree.path(change.renamed_from)
                file = replace(file, edited=change.may_be_edited, renamed_from=former)
            yield file
    for gone in review.changes:
        if gone.state == State.MISSING and gone.entry.is_file:
            yield result(tree.path(gone.name), "forgotten", gone.entry.size, missing=True)


def _warnings(layout: Layout, review: Review, base: BaseWriter) -> Iterator[str]:
    yield from (*review.remarks, *review.doubts)
    if not layout.data_bytes:
        yield f"{base.tree.root}: holds no data to protect; is the disk mounted?"
    yield from (*base.budget.job.warnings, *base.warnings)


def _is_current(index: Index, stored: SetFile) -> bool:
    def settings(one: Index) -> tuple[object, ...]:
        return one.root, one.overhead, one.excludes, len(one.entries)

    old, journal = stored.catalog.index, stored.journal
    if journal.harm() or journal.mismatch or stored.patterns != old.excludes:
        return False
    return settings(index) == settings(old) and all(map(says_the_same, index.entries, old.entries))
