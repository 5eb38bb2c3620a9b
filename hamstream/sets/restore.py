"""Puts what an examination has worked out in place: in the folder, and in the set file."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import partial
from os.path import basename, dirname

from hamstream.codec import Buffer
from hamstream.disk.changes import Changes, root_for
from hamstream.disk.finding import State
from hamstream.disk.in_place import has_note
from hamstream.disk.names import nearest_name, respelled, scratch_beside, storable
from hamstream.disk.output import Output, altered, replace_unchanged, replacement_for
from hamstream.disk.patch import Patch
from hamstream.disk.source import Source
from hamstream.result import refusal
from hamstream.sets.encode import write_set
from hamstream.sets.examination import Examination
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.format.blocks import NO_DIGEST
from hamstream.sets.format.index import Entry
from hamstream.sets.journal.writer import locked
from hamstream.sets.results import Repairs, failure_of
from hamstream.system.files import copy_metadata, open_folder, set_owner, user_id


def metadata(entry: Entry, vouching_uid: int) -> os.stat_result:
    """A set can claim any mode, so it gives no setuid or setgid bit that its owner could not."""
    mode = entry.mode
    if entry.is_file and not all(uid in (0, entry.uid) for uid in (vouching_uid, user_id())):
        mode &= ~stat.S_ISUID
    if entry.is_file and vouching_uid not in (0, user_id()):
        mode &= ~stat.S_ISGID
    times = {"st_atime_ns": entry.mtime, "st_mtime_ns": entry.mtime}
    return os.stat_result((mode, 0, 0, 1, entry.uid, entry.gid, entry.size, 0, 0, 0), times)


def fill(output: Output, chunks: Iterable[Buffer]) -> None:
    for data in chunks:
        output.write(memoryview(data))


def open_up(folder: str) -> int | None:
    """Archives are often kept read-only. Returns the mode to put back, if this has changed it."""
    with suppress(OSError):
        if not (mode := stat.S_IMODE(os.stat(folder).st_mode)) & stat.S_IWUSR:
            os.chmod(folder, mode | stat.S_IWUSR)
            return mode
    return None


def make_link(path: str, entry: Entry) -> None:
    os.symlink(entry.target, path)
    with suppress(OSError, OverflowError, NotImplementedError):
        os.utime(path, ns=(entry.mtime, entry.mtime), follow_symlinks=False)
        set_owner(path, entry.uid, entry.gid)


def make_folder(path: str, entry: Entry) -> None:
    """Its owner can write in it until it is settled, once all that it holds is there."""
    os.mkdir(path, 0o700)
    settle_folder(path, entry._replace(mode=entry.mode | 0o700))


def settle_folder(path: str, entry: Entry) -> None:
    """Give it the entry's owner, mode and mtime, as far as the user's rights allow."""
    with suppress(OSError):
        fd = open_folder(path, follow=False)
        try:
            copy_metadata(fd, metadata(entry, 0), stat.S_IMODE(entry.mode))
        finally:
            os.close(fd)


def restore(found: Examination, wanted: list[EntryFinding], *, undoable: bool) -> Repairs:
    """Every file is made ready and proved first. Only then is anything changed."""
    errors: dict[FindingKey, OSError] = {}
    new_set, set_error = None, None
    changes = Changes(
        found.stored.path, root_for(found.stored.path, found.tree.root), undoable=undoable
    )
    plan = _RepairPlan(found, changes)
    with ExitStack() as held:
        held.callback(plan.settle_folders)
        held.enter_context(found.tree.tidied(found.stored.path))
        held.enter_context(changes)
        advance = found.budget.begin("writing", sum(one.entry.size for one in wanted))
        for finding in wanted:
            try:
                plan.prepare(finding)
            except OSError as error:
                errors[finding.key] = error
            advance(finding.entry.size)
        plan.tidy_after_a_kill()
        try:
            new_set = held.enter_context(_remake_set(found)) if found.health.is_damaged else None
        except OSError as error:
            set_error = error
        failures = changes.commit()
        try:
            if new_set:
                with locked(found.stored.path):  # the lock is the file's, and would go with it
                    replace_unchanged(new_set, found.stored.source.stat)
        except OSError as error:
            new_set, set_error = None, error
    errors = {one.key: failures[one.name] for one in wanted if one.name in failures} | errors
    errors |= {twin.key: errors[first.key] for twin, first in plan.twins if first.key in errors}
    return Repairs(
        {one.key for one in wanted if one.key not in errors},
        {
            one.key: failure_of(one, found.tree, errors[one.key], "not repaired")
            for one in wanted
            if one.key in errors
        },
        set_error,
        new_set is not None,
        changes.record,
    )


def _remake_set(found: Examination) -> Output:
    """A new set file that has yet to be given its name. It is made afresh, from every file."""
    stored, catalog, contents = found.stored, found.stored.catalog, found.contents
    recorded = [found.digests[member] for member in range(catalog.layout.parity)]
    if any(one.is_lost and found.listing.is_in_base(one.member) for one in found.harmed):
        raise OSError(errno.EIO, "that takes all its files", stored.path)
    if not all(map(contents.is_whole, found.listing.holes)):
        raise refusal("past-remaking", "that takes files which it has since given up", stored.path)

    def judge(digests: list[int]) -> list[int]:
        if any(then not in (now, NO_DIGEST) for now, then in zip(digests, recorded, strict=True)):
            raise OSError(errno.EIO, "a file read differently the second time", stored.path)
        return recorded

    with ExitStack() as held:  # if this fails, the files may need its room
        output = held.enter_context(replacement_for(stored.path, stored.source.stat))
        write_set(output, catalog.layout, catalog.stored_index, contents.read, found.budget, judge)
        output.finish(stored.source.stat)
        held.pop_all()
    return output


class _RepairPlan:
    """Gathers the changes that mend each file, and the folders that they need."""

    def __init__(self, found: Examination, changes: Changes) -> None:
        self._found, self._tree, self._changes = found, found.tree, changes
        self._folders = dict(found.recorded_folders)
        self._spelled: dict[str, str] = {}
        self._made: set[str] = set()
        """Folders that are to be made."""
        self._touched: set[str] = set()
        """Folders that were there, and in which something is made."""
        self._patched: dict[tuple[int, int], EntryFinding] = {}
        self.twins: list[tuple[EntryFinding, EntryFinding]] = []
        """Hard links, each with the finding through which it is mended."""

    def prepare(self, finding: EntryFinding) -> None:
        if finding.check:
            return self._mend(finding)
        if finding.state == State.MISSING:
            finding.name = self._spelling_of(finding.name)
        name, entry, path = finding.name, finding.entry, self._tree.path(finding.name)
        there = self._tree.entries.get(name)
        folder = self._reach(dirname(name))
        if there and there.is_link and finding.state == State.EDITED:
            self._changes.remove_link(name, path, there.target)
        elif dirname(name) not in self._made and os.path.lexists(path):
            cause = "something else has its name; move that away, and repair again"
            raise OSError(errno.EEXIST, cause, path)
        if entry.is_folder:
            self._add_folder(name)
        elif entry.is_link:
            self._changes.make_link(name, entry.target, partial(make_link, path, entry))
        else:
            self._create(finding, folder)

    def _spelling_of(self, name: str) -> str:
        """The name, or another if this disk forbids it or takes it for that of another file."""
        if name in self._tree.entries or name in self._spelled:
            return self._spelled.get(name, name)
        folder = self._spelling_of(dirname(name))
        nearest, _ = self._nearest(folder)
        self._enter(nearest)
        path, last = self._tree.path(nearest), basename(name)
        free = (nearest_name if nearest == folder else storable)(last, path)
        spelled = self._spelled[name] = os.path.join(folder, free)
        if name in self._folders:
            self._folders[spelled] = self._folders[name]
        if free != last:
            line = respelled(self._tree.path(name), self._tree.path(spelled))
            self._found.budget.job.warn(line, is_kept=True)
        return spelled

    def _reach(self, folder: str) -> str:
        """See to it that a folder will be there. Returns the nearest one that is there now."""
        folder, lacking = self._nearest(folder)
        unmade = [name for name in reversed(lacking) if name not in self._made]
        if unmade and dirname(unmade[0]) == folder and os.path.lexists(self._tree.path(unmade[0])):
            cause = f"{self._tree.path(unmade[0])} is no longer a folder, so nothing is put in it"
            raise OSError(errno.ENOTDIR, cause)
        self._enter(folder)
        for name in unmade:
            self._add_folder(name)
        return folder

    def _nearest(self, folder: str) -> tuple[str, list[str]]:
        """The nearest folder that is there, at or above this one, and those that are not."""
        lacking = []
        while not (folder in self._tree.entries and self._tree.entries[folder].is_folder):
            lacking.append(folder)
            folder = dirname(folder)
        return folder, lacking

    def _enter(self, folder: str) -> None:
        if folder in self._touched:
            return
        path = self._tree.locate(folder)
        self._touched.add(folder)
        open_up(path)

    def _add_folder(self, name: str) -> None:
        self._made.add(name)
        make = partial(make_folder, self._tree.path(name), self._folders[name])
        self._changes.make_folder(name, make)

    def _create(self, finding: EntryFinding, folder: str) -> None:
        stand_in = scratch_beside(os.path.join(self._tree.path(folder), ""))
        with ExitStack() as stack:
            output = stack.enter_context(Output(stand_in, private=True, sparse=True))
            output.path = output.name = self._tree.path(finding.name)
            fill(output, self._found.right_chunks(finding))
            output.finish(
                metadata(finding.entry, self._found.stored.source.stat.st_uid), synced=False
            )
            stack.pop_all()
        self._changes.create(finding.name, output)

    def _mend(self, finding: EntryFinding) -> None:
        found, entry = self._found, finding.entry
        is_edit = finding.state != State.ROTTEN and not self._tree.is_device
        if self._tree.is_folder:
            self._enter(dirname(finding.name))
        with self._tree.open(finding.name) as source:
            if first := self._patched.get(inode := (source.stat.st_dev, source.stat.st_ino)):
                return self._follow(finding, first)
            mtime = entry.mtime if is_edit else None
            mode = (
                entry.mode & 0o777 | entry.mode & source.stat.st_mode & 0o7000 if is_edit else None
            )
            if finding.shifted_bytes and source.is_file and source.stat.st_nlink == 1:
                return self._rewrite(finding, source, altered(source.stat, mode=mode, mtime=mtime))
            spool, at_once = self._changes.spool, is_edit or finding.shifted_bytes > 0
            patch = Patch(source, spool, size=entry.size, mtime=mtime, mode=mode, at_once=at_once)
            for offset, data in found.right_pieces(finding, whole=False):
                patch.put(offset, data)
        self._changes.patch(finding.name, patch)
        self._patched[inode] = finding

    def _follow(self, twin: EntryFinding, first: EntryFinding) -> None:
        """Hard links are one file, which is mended once."""
        if len({self._found.content_of(one) for one in (twin, first)}) > 1:
            raise OSError(errno.EMLINK, f"it is now a hard link to {self._tree.path(first.name)}")
        self.twins.append((twin, first))

    def _rewrite(self, finding: EntryFinding, source: Source, like: os.stat_result) -> None:
        """A patch would write over the shifted bytes that it is made from."""
        with ExitStack() as stack:
            output = stack.enter_context(replacement_for(source.path, source.stat))
            fill(output, self._found.right_chunks(finding))
            output.finish(like)
            stack.pop_all()
        self._changes.replace(finding.name, output, source.stat)

    def tidy_after_a_kill(self) -> None:
        """A repair may have written its last byte to a file, and not yet put the mtime back."""
        for finding in self._found.findings():
            there = self._tree.entries.get(finding.name)
            is_restamped = there and there.size and there.mtime != finding.entry.mtime
            if finding.state == State.INTACT and is_restamped:
                with suppress(OSError):
                    path = self._tree.path(finding.name)
                    if has_note(path, os.stat(path)):
                        with self._tree.open(finding.name) as source:
                            self._changes.patch(finding.name, Patch(source, self._changes.spool))

    def settle_folders(self) -> None:
        """A folder gets back its recorded mtime, unless the user has put something else in it."""
        changed = set[str]()
        for one in self._found.findings() if self._touched else ():
            if one.state == State.NEW or one.renamed_from:
                changed |= {dirname(one.name), dirname(one.entry.name)}
        for name in sorted(self._made | self._touched, reverse=True):
            entry = self._folders[name] if name in self._made else self._tree.entries[name]
            if name in self._folders and name not in changed:
                entry = entry._replace(mtime=self._folders[name].mtime)
            if name in self._folders and entry.mode == self._folders[name].mode | stat.S_IWUSR:
                entry = entry._replace(mode=self._folders[name].mode)  # a killed repair opened it
            with suppress(OSError):
                settle_folder(self._tree.locate(name), entry)
