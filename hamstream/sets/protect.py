"""Makes a set, or brings one up to date, and never over damage."""

import errno
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from hamstream.disk.finding import State
from hamstream.disk.names import SET_SUFFIX, describe_old, set_that_left
from hamstream.disk.output import Output, keep_as_old, require_room
from hamstream.disk.patterns import Exclusions, Patterns, without_repeats
from hamstream.disk.rules import MOST_OLD_COPIES, Parity
from hamstream.disk.source import changed_error, has_changed
from hamstream.disk.walk import is_block_device, place_of
from hamstream.job import (
    Common,
    Job,
    OnProgress,
    PathName,
    optional_path,
    path_from,
    stoppable,
)
from hamstream.report import FormatError, HamstreamError, NewerFormatError, UncorrectableError
from hamstream.result import Result, refusal
from hamstream.sets import DEFAULT_MEMORY
from hamstream.sets.budget import Budget
from hamstream.sets.encode import write_set
from hamstream.sets.examine import Depth, examine
from hamstream.sets.format.index import Entry, Index
from hamstream.sets.format.layout import Layout, choose_shape
from hamstream.sets.locate import is_set, set_beside
from hamstream.sets.results import EntryResult
from hamstream.sets.review import Review, refuse_rot_seen_elsewhere, review_changes
from hamstream.sets.setfile import SetFile, real_folder
from hamstream.sets.tree import Tree, walk_tree
from hamstream.system.files import set_mode, set_owner, user_id

DEFAULT_OVERHEAD = 15
_PERCENT = 10_000  # an index gives the overhead in millionths


@dataclass(frozen=True, kw_only=True)
class ProtectedEntry(EntryResult):
    """A file that a set now holds, or has forgotten."""

    output: str
    stored_bytes: int | None = None
    """Its share of the set, so that these add up to the whole."""
    old: str | None = None

    def _more_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"bytes": self.bytes, "output": self.output}
        if self.stored_bytes is not None:
            keys["stored_bytes"] = self.stored_bytes
        return keys | super()._more_keys() | ({"old": self.old} if self.old else {})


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


@stoppable
def protect(
    root: PathName,
    output: PathName | None = None,
    *,
    overhead: float | None = None,
    exclude: Patterns = (),
    update: bool = False,
    force: bool = False,
    memory: int = DEFAULT_MEMORY,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> ProtectedSet:
    """Write a set for a folder or a file, to `output` or else to ROOT.hamset beside it.

    `overhead` is the parity to add, from 1 to 100 percent. A set remembers that, and the `exclude`
    patterns. If there is a set already, which may be named in the place of its root, every file is
    checked against it first. New and renamed files are taken in, and with `update` so are edits and
    deletions. Any other change raises RefusedError, whose `files` name the cause, and the old set
    stays.
    """
    job = Job(progress, **common)
    budget, (root, path) = Budget(job, memory), _places(path_from(root), optional_path(output))
    if overhead is not None and not 1 <= overhead <= 100:
        raise ValueError(f"the overhead of a set is from 1 to 100, not {overhead:g}")
    exclusions = Exclusions(without_repeats(Exclusions(exclude).patterns))
    with ExitStack() as held:
        if old := _open_old(root, path, force=force):
            exclusions = held.enter_context(old).exclusions(exclusions.patterns)
        known = old.catalog.index.entries if old else []
        tree = walk_tree(root, exclusions, [path, *job.own_files], known, cached=old is None)
        held.enter_context(tree)
        for error in tree.errors.values():
            raise error
        if all(entry.is_folder for entry in tree.entries.values()) and not (force and old):
            raise refusal("empty", "found nothing to protect; is the disk mounted?")
        held.enter_context(tree.tidied(path))
        index = _index(tree, path, overhead, exclusions.patterns, old)
        is_same = old is not None and _says_the_same(index, old.catalog.index)
        plan = None if is_same else _plan(index, path)  # a lack of room is found before any reading
        if old:
            with examine(old, tree, budget, Depth.WEIGH, exclusions, may_be_empty=True) as found:
                review = review_changes(found, is_same=is_same, update=update, force=force)
            if review.is_current:
                return _report(job, tree, path, old.catalog.layout, review, None)
        else:
            remark = f"{path}: there was no set to update, so this one is new; is its disk mounted?"
            review = Review(remarks=[remark] if update else [])
        refuse_rot_seen_elsewhere(tree, path, review)
        layout, stored_index = plan or _plan(index, path)
        kept = _write(tree, path, layout, stored_index, review, old, budget, force=force)
        return _report(job, tree, path, layout, review, kept)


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


def _plan(index: Index, path: str) -> tuple[Layout, bytes]:
    """The layout of the new set, and its stored index. Raises if there is no room for it."""
    stored_index = index.pack()
    layout = Layout(index.entries, choose_shape(index, len(stored_index)))
    require_room(path, layout.shape.size)
    return layout, stored_index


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


def _index(
    tree: Tree, path: str, overhead: float | None, patterns: tuple[str, ...], old: SetFile | None
) -> Index:
    root = tree.root.rstrip("/") or "/"
    has_name = os.path.basename(root) not in ("", ".", "..")
    real = place_of(root) if has_name else os.path.realpath(root)  # a link keeps its own name
    if old and overhead is None:
        millionths = old.catalog.index.overhead
    else:
        millionths = round(_PERCENT * (overhead or DEFAULT_OVERHEAD))
    try:
        relative = os.path.relpath(real, real_folder(path))
        return Index(relative, millionths, patterns, list(tree.entries.values()))
    except ValueError as error:
        raise HamstreamError(str(error)) from None


def _write(
    tree: Tree,
    path: str,
    layout: Layout,
    stored_index: bytes,
    review: Review,
    old: SetFile | None,
    budget: Budget,
    *,
    force: bool,
) -> str | None:
    """Returns where the old set is kept, if it is."""
    entries, kept = list(tree.entries.values()), None
    names = [entries[number].name for number in layout.entry_numbers]

    def read(member: int, offset: int, length: int) -> bytes:
        data, unreadable = tree.read(names[member], offset, length)
        if unreadable:
            raise OSError(errno.EIO, os.strerror(errno.EIO), tree.path(names[member]))
        if len(data) < length:
            raise changed_error(tree.path(names[member]))
        return data

    with Output(os.path.realpath(path), force=force or bool(old)) as output:
        output.name = path
        if old:
            _keep_owner(output, old.source.stat, entries)
        _keep_private(output, entries)
        digests = write_set(output, layout, stored_index, read, budget)
        for name, digest in zip(names, digests, strict=True):
            if tree.has_changed(name):
                raise changed_error(tree.path(name))
            if review.proved.get(name, digest) != digest:
                cause = "it read differently the second time, so the old set stays"
                raise OSError(errno.EIO, cause, tree.path(name))
        if old and has_changed(path, old.source.stat):
            raise changed_error(path)
        if review.doubts:
            place = os.path.realpath(path) if os.path.islink(path) else path
            kept = keep_as_old(place, MOST_OLD_COPIES[Parity.SET], is_set)
        output.commit()
    return kept


def _keep_owner(output: Output, old: os.stat_result, entries: list[Entry]) -> None:
    """When root updates a user's set, it stays theirs, if they may read all that it holds."""
    if old.st_uid != user_id() and all(
        entry.uid == old.st_uid or entry.mode & 0o004 for entry in entries
    ):
        with suppress(OSError):
            set_owner(output.fd, old.st_uid, old.st_gid)


def _keep_private(output: Output, entries: list[Entry]) -> None:
    """Parity gives data away, so whoever may not read every file may not read the set."""
    found, shut_out = os.fstat(output.fd), 0
    for entry in entries:
        if not entry.mode & 0o004:
            shut_out |= 0o007 if entry.mode & 0o040 and entry.gid == found.st_gid else 0o077
    if found.st_mode & shut_out:
        with suppress(OSError):  # the file system keeps no modes
            set_mode(output.fd, found.st_mode & 0o777 & ~shut_out)


def _report(
    job: Job, tree: Tree, path: str, layout: Layout, review: Review, old: str | None
) -> ProtectedSet:
    job.begin("reporting")
    for file in _entry_results(tree, path, layout, review, old) if job.is_followed else ():
        job.finish(file)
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
        warnings=tuple(_warnings(tree, layout, review, old)),
        old=old,
    )


def _entry_results(
    tree: Tree, path: str, layout: Layout, review: Review, old: str | None
) -> Iterator[ProtectedEntry]:
    stored, data, done = layout.shape.size, max(layout.data_bytes, 1), 0
    changed = {one.name: one for one in review.changes if one.state != State.MISSING}
    result = partial(ProtectedEntry, output=path, old=old)
    for name, entry in tree.entries.items():
        if entry.is_file:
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


def _warnings(tree: Tree, layout: Layout, review: Review, old: str | None) -> Iterator[str]:
    yield from (*review.remarks, *review.doubts)
    if not layout.data_bytes:
        yield f"{tree.root}: holds no data to protect; is the disk mounted?"
    if old:
        yield f"the old set is kept as {describe_old(old)}"


def _says_the_same(index: Index, old: Index) -> bool:
    """A set within its own root moves its folder's mtime, which is no reason to redo it."""

    def settings(one: Index) -> tuple[object, ...]:
        return one.root, one.overhead, one.excludes, len(one.entries)

    def timeless(entry: Entry) -> Entry:
        return entry._replace(mtime=0) if entry.is_folder else entry

    return settings(index) == settings(old) and all(
        now is then or timeless(now) == timeless(then)
        for now, then in zip(index.entries, old.entries, strict=True)
    )
