"""Writes elsewhere what a repair would have left, and changes nothing else."""

import errno
import os
import shutil
from collections.abc import Iterator
from itertools import islice
from os.path import dirname

from hamstream.codec import Buffer
from hamstream.disk.finding import State
from hamstream.disk.names import is_temporary, remove_abandoned_in, scratch_beside
from hamstream.disk.output import Output, SyncGroup, exists_error
from hamstream.disk.source import CHUNK, changed_error
from hamstream.result import refusal
from hamstream.sets.examine import Examination
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.format.index import Entry
from hamstream.sets.restore import fill, make_folder, make_link, metadata, settle_folder
from hamstream.sets.results import Repairs, failure_of
from hamstream.system.caches import sync_folder

_SYNCED_AT_ONCE = 250
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


def check_target(target: str, root: str, set_path: str, *, force: bool) -> None:
    """Refuse, before any time is spent, a place where the copy would cost something."""
    real, real_root = os.path.realpath(target), os.path.realpath(root)
    if real == os.path.realpath(set_path) or os.path.commonpath([real, real_root]) == real_root:
        raise refusal("copy-inside", "the copy must lie outside what is repaired", target)
    if not os.path.isdir(root):
        if os.path.isfile(target) and not force:
            raise exists_error(target)
    elif target == "-" or (os.path.lexists(target) and any(map(_is_content, os.listdir(target)))):
        raise refusal("not-empty", "the copy needs a new folder, or an empty one", target)


def _is_content(name: str) -> bool:
    return not (is_temporary(name) or name == "lost+found")


def write_copy(
    found: Examination, wanted: list[EntryFinding], target: str, *, force: bool
) -> Repairs:
    """Copy the tree, with the `wanted` files restored.

    What is beyond repair is left out. What is new, or edited, is copied as it is.
    """
    keys = {finding.key for finding in wanted}
    errors = _Copier(found, keys, force=force).write(target)
    return Repairs(keys - errors.keys(), errors)


class _Copier:
    def __init__(self, found: Examination, wanted: set[FindingKey], *, force: bool) -> None:
        self._found, self._tree, self._wanted, self._force = found, found.tree, wanted, force
        self._recorded = {one.name: one for one in found.catalog.index.entries if one.is_folder}
        self._folders: dict[str, Entry] = {}
        """The folders that have been made. Nothing is written in any other."""

    def write(self, target: str) -> dict[FindingKey, OSError]:
        """Returns what went wrong. A new folder gets its name only when all of it is there."""
        if not self._tree.is_folder:
            self._write_lone_file(target)
            return {}
        target = os.path.realpath(target)
        was_there = os.path.isdir(target)  # perhaps as a mount point, which cannot be replaced
        draft = scratch_beside(os.path.join(target, "") if was_there else target)
        remove_abandoned_in(dirname(draft))
        os.mkdir(draft, 0o700)
        try:
            errors = self._write_folder(draft)
            for name in os.listdir(draft) if was_there else ():
                os.rename(os.path.join(draft, name), os.path.join(target, name))
            if not was_there:
                os.rename(draft, target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        for name, entry in sorted(self._folders.items(), reverse=True):
            sync_folder(path := os.path.join(target, name))
            settle_folder(path, entry)
        sync_folder(dirname(target))
        return errors

    def _write_lone_file(self, target: str) -> None:
        (finding,) = self._found.findings()
        if entry := self._chosen(finding):
            with Output(target, force=self._force, private=True, sparse=True) as output:
                fill(output, self._pieces(finding))
                output.commit(metadata(entry, self._found.stored.source.stat.st_uid))

    def _write_folder(self, top: str) -> dict[FindingKey, OSError]:
        self._folders[""], errors = self._folder_entry(""), {}
        findings = list(self._found.findings())[1:]
        # What is there goes first, so that it keeps a name which something missing had too.
        waiting = iter(sorted(findings, key=lambda one: one.state == State.MISSING))
        advance = self._found.budget.begin("writing", sum(one.entry.size for one in findings))
        while batch := list(islice(waiting, _SYNCED_AT_ONCE)):
            with SyncGroup() as group:
                for finding in batch:
                    try:
                        self._place(finding, top, group)
                    except OSError as error:  # one bad file is no reason to rescue none
                        if error.errno in _NO_ROOM:
                            raise
                        errors[finding.key] = failure_of(finding, self._tree, error)
                    advance(finding.entry.size)
                for failure in group.commit().values():
                    raise failure
        return errors

    def _place(self, finding: EntryFinding, top: str, group: SyncGroup) -> None:
        name, entry = finding.name, self._chosen(finding)
        if not entry:
            return
        is_taken = finding.state == State.MISSING and name in self._tree.entries
        if is_taken or not self._reach(name if entry.is_folder else dirname(name), top):
            raise OSError(errno.EEXIST, "something else has its name, or its folder's")
        if entry.is_link:
            make_link(os.path.join(top, name), entry)
        elif entry.is_file:
            with Output(os.path.join(top, name), private=True, sparse=True) as output:
                fill(output, self._pieces(finding))
                output.commit(metadata(entry, self._found.stored.source.stat.st_uid), group=group)

    def _reach(self, folder: str, top: str) -> bool:
        """Make a folder and those above it, unless a file or a link is to have one's name."""
        lacking = []
        while folder not in self._folders:
            lacking.append(folder)
            folder = dirname(folder)
        for name in reversed(lacking):
            there = self._tree.entries.get(name)
            is_free = not there or there.is_folder or (self._force and there.is_link)
            if not is_free or os.path.lexists(path := os.path.join(top, name)):
                return False
            make_folder(path, entry := self._folder_entry(name))
            self._folders[name] = entry
        return True

    def _folder_entry(self, name: str) -> Entry:
        there, recorded = self._tree.entries.get(name), self._recorded.get(name)
        if there and there.is_folder:
            return there._replace(mtime=(recorded or there).mtime)
        return self._recorded[name]

    def _chosen(self, finding: EntryFinding) -> Entry | None:
        """What the copy is to have under this name."""
        there = self._tree.entries.get(finding.name)
        if finding.key in self._wanted:
            if there and there.is_folder and finding.state == State.EDITED:
                raise OSError(errno.EEXIST, "a folder has its name")
            is_rot = there and finding.state == State.ROTTEN
            return there if is_rot else finding.entry
        is_kept = finding.state in (State.INTACT, State.NEW) or finding.may_be_edited
        return there if is_kept else None

    def _pieces(self, finding: EntryFinding) -> Iterator[tuple[int, Buffer]]:
        if finding.state == State.INTACT or finding.key in self._wanted:
            yield from self._found.right_pieces(finding, whole=True)
            return
        path = self._tree.path(finding.name)
        for offset in range(0, self._tree.entries[finding.name].size, CHUNK):
            data, unreadable = self._tree.read(finding.name, offset, CHUNK)
            if unreadable:
                raise OSError(errno.EIO, os.strerror(errno.EIO), path)
            yield offset, data
        if self._tree.has_changed(finding.name):
            raise changed_error(path)
