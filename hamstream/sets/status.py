"""Says how a set stands, from its index, its journal and the times of its files."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Unpack

from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.job import Common, Job, OnProgress, PathName, stoppable
from hamstream.result import FileResult, Result
from hamstream.sets.damage import damaged_copies, holes_from, known_damage, lost_contents
from hamstream.sets.examine import check_root
from hamstream.sets.format.bands import margin_with
from hamstream.sets.format.notes import BASE, Harm
from hamstream.sets.format.record import Content, Record
from hamstream.sets.history import iso_time
from hamstream.sets.locate import set_and_root
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_of
from hamstream.sets.update import Update


@dataclass(frozen=True, kw_only=True)
class SetStatus(Result):
    """Its `files` are the damaged ones. The attributes below are keys of `status --json`."""

    path: str
    root: str
    pending: Mapping[str, list[str]]
    """The paths that a sync would take, under "added", "edited", "moved" and "removed"."""
    held: list[str]
    """Those whose change a sync has held back. They count as damaged too."""
    damaged: list[str]
    updates: list[dict[str, Any]]
    """Those that can be gone back to, oldest first: each with `number`, `time`, `files`, `lost`."""
    keep_seconds: float
    journal_bytes: int
    margin_bytes: int
    margin: float
    checked_since: str

    def as_dict(self) -> dict[str, Any]:
        facts = vars(self) | {"margin": round(self.margin, 4), "warnings": list(self.warnings)}
        return {key: value for key, value in facts.items() if key != "files"}


@stoppable
def status(
    path: PathName,
    *,
    root: PathName | None = None,
    exclude: Patterns = (),
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> SetStatus:
    """Say what is pending and what is known to be damaged. It reads no data, and writes nothing.

    The status is "clean", unless a scrub has found damage that is not mended yet.
    """
    job, patterns = Job(progress, **common), Exclusions(exclude).patterns
    path, named_root = set_and_root(path, root)
    with SetFile(path) as stored:
        journal, listing, top = stored.journal, stored.listing, stored.find_root(named_root, job)
        job.begin("walking")
        tree = tree_of(stored, top, job.own_files, cached=True, exclude=patterns)
        check_root(listing, tree)
        damage, update = known_damage(stored, tree), Update(listing, tree)
        held = [name for name, one in damage.items() if Harm.HELD in one.harm]
        for name in chain(held, filter(tree.error_above, update.old)):
            update.leave(name)
        pending, gone = _pending(update, tree)
        members = (listing.members[name] for name in gone if name in listing.members)
        layout, harm = listing.layout, journal.harm(damaged_copies(damage))
        margin = margin_with(layout, holes_from(listing, damage, members))
        moves = update.likely_moves
        paths = {name: _path_of(moves.get(name, name), stored, tree) for name in damage}
        damaged, warnings = set(paths.values()), journal.warnings()
        if harm:
            damaged.add(journal.path)
            warnings.append(f"{journal.path}: {harm}")
        for place, one in {paths[name]: one for name, one in damage.items()}.items():
            if Harm.FOUND in one.harm:
                outlook = "uncorrectable" if Harm.LOST in one.harm else "corrected"
                job.finish(FileResult(place, outlook))
        return SetStatus(
            *job.summary("clean"),
            warnings=tuple(warnings),
            path=path,
            root=top,
            pending=pending,
            held=[paths[name] for name in held],
            damaged=sorted(damaged),
            updates=list(_updates(stored)),
            keep_seconds=journal.head.keep / 10**9,
            journal_bytes=journal.stored_bytes(),
            margin_bytes=layout.margin_bytes(margin),
            margin=margin,
            checked_since=iso_time(journal.notes.checked_since),
        )


def _path_of(name: str, stored: SetFile, tree: Tree) -> str:
    if name.startswith(BASE):
        return stored.path if name == BASE else stored.journal.path
    return tree.path(name)


def _pending(update: Update, tree: Tree) -> tuple[dict[str, list[str]], list[str]]:
    """Also gives the names whose content is likely to be gone. A folder shows in what it holds."""
    pending = {one: list[str]() for one in ("added", "edited", "moved", "removed")}
    taken, moves = update.taken, update.likely_moves
    parents = {name.rpartition("/")[0] for name in taken if name}
    arrived, gone = set(moves.values()), []
    for name in sorted(taken):
        old, new = update.old.get(name), update.new.get(name)
        has_same_data = old and new and (new.size, new.mtime) == (old.size, old.mtime)
        if old and not (has_same_data or name in moves):
            gone.append(name)
        if name in arrived:
            pending["moved"].append(tree.path(name))
        elif name not in parents and (new or name not in moves):
            word = "removed" if not new else "edited" if old and name not in moves else "added"
            pending[word].append(tree.path(name))
    return pending, gone


def _updates(stored: SetFile) -> Iterator[dict[str, Any]]:
    journal = stored.journal
    heads = [one for one in journal.updates(time.time_ns()) if one.time > journal.head.horizon]
    changes = [_changes_in(journal.read(head.number)) for head in heads]
    lost = lost_contents(stored, {one for _, earlier in changes for one in earlier})
    for head, (files, earlier) in zip(heads, changes, strict=True):
        yield {
            "number": head.updates,
            "time": iso_time(head.time),
            "files": files,
            "lost": sum(one in lost for one in earlier),
        }


def _changes_in(record: Record) -> tuple[int, list[Content]]:
    """How many files it changed, and the data that they had before."""
    before, after = (
        {one for one in side.values() if not one.entry.is_folder}
        for side in (record.before, record.after)
    )
    old, new = before - after, after - before
    names = {one.entry.name for one in new}
    gone = Counter(one.content for one in old if one.entry.name not in names)
    removed = gone - Counter(one.content for one in new)  # the others have moved
    return len(new) + removed.total(), [one.content for one in old if one.entry.size]
