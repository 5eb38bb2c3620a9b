"""Writes elsewhere what a repair would have left, and changes nothing else."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from os.path import basename, dirname

from hamstream.codec import Buffer
from hamstream.disk.census import lies_in
from hamstream.disk.finding import State
from hamstream.disk.names import (
    free_name,
    is_temporary,
    remove_abandoned_in,
    respelled,
    scratch_beside,
)
from hamstream.disk.output import Output, exists_error, move
from hamstream.result import FileResult, refusal
from hamstream.sets.examination import Examination
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.format.index import Entry
from hamstream.sets.restore import fill, make_folder, make_link, metadata, settle_folder
from hamstream.sets.results import Repairs, failure_of
from hamstream.sets.setfile import SetFile
from hamstream.system.caches import sync_files, sync_folder

_SYNCED_AT_ONCE = 250


def check_target(target: str, path: str, stored: SetFile, *, is_folder: bool, force: bool) -> None:
    """Refuse, before any time is spent, a place where the copy of `path` would cost something."""
    real = os.path.realpath(target)
    spared = [stored.path, stored.journal.path]
    if os.path.lexists(path):  # what is gone can come back under its own name
        spared.append(path)
    for taken in map(os.path.realpath, spared):
        if os.path.commonpath([real, taken]) == taken:
            raise refusal("copy-inside", "the copy must lie outside what is repaired", target)
    if not is_folder:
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

    What is beyond repair is left out. What is new, or edited, is copied as it is. Whatever
    goes wrong, the files that have been copied are kept.
    """
    keys = {finding.key for finding in wanted}
    copier = _Copier(found, keys, target, force=force)
    copier.write()
    return Repairs(keys - copier.errors.keys(), copier.errors)


class _Copier:
    def __init__(
        self, found: Examination, wanted: set[FindingKey], target: str, *, force: bool
    ) -> None:
        self._found, self._tree, self._wanted, self._force = found, found.tree, wanted, force
        self._target, self._draft, self._top = target, "", min(found.scope.tops, default="")
        self._folders: dict[str, tuple[str, Entry]] = {}
        """The folders that have been made, with their names in the copy. No other is written in."""
        self.errors: dict[FindingKey, OSError] = {}

    def write(self) -> None:
        """A folder has a temporary name at first, so that a rerun after a kill starts afresh."""
        if not self._found.listing.entries[self._top].is_folder:
            return self._write_lone_file()
        target = os.path.realpath(self._target)
        was_there = os.path.isdir(target)  # perhaps as a mount point, which cannot be replaced
        self._draft = draft = scratch_beside(os.path.join(target, "") if was_there else target)
        remove_abandoned_in(dirname(draft))
        os.mkdir(draft, 0o700)
        try:
            self._write_folder()
        except KeyboardInterrupt:
            self._found.budget.job.warn(f"{self._target}: holds only what was copied until now")
            raise
        finally:
            _publish(draft, target, into=was_there)
        for place, entry in sorted(self._folders.values(), reverse=True):
            sync_folder(path := os.path.join(target, place))
            settle_folder(path, entry)
        sync_folder(dirname(target))

    def _write_lone_file(self) -> None:
        finding = next((one for one in self._found.findings() if one.entry.name == self._top), None)
        entry = finding and self._chosen(finding)
        if entry and entry.is_link:
            if self._target == "-" or os.path.lexists(self._target):
                raise refusal("link-copy", "the copy of a link needs a new name", self._target)
            make_link(self._target, entry)
        elif finding and entry and entry.is_file:
            with Output(self._target, force=self._force, private=True, sparse=True) as output:
                fill(output, self._pieces(finding))
                output.commit(metadata(entry, self._found.stored.source.stat.st_uid))

    def _write_folder(self) -> None:
        self._folders[self._top] = "", self._folder_entry(self._top)
        findings = [one for one in self._found.findings() if lies_in(one.name, {self._top})]
        # What is there goes first, so that it keeps a name which something missing had too.
        waiting = iter(sorted(findings, key=lambda one: one.state == State.MISSING))
        advance = self._found.budget.begin("writing", sum(one.entry.size for one in findings))
        while batch := list(islice(waiting, _SYNCED_AT_ONCE)):
            written: list[tuple[EntryFinding, str]] = []
            try:
                for finding in batch:
                    with self._apart(finding):
                        if temporary := self._place(finding):
                            written.append((finding, temporary))
                    advance(finding.entry.size)
            finally:
                self._name(written)
        for name, error in self._tree.errors.items():
            if name != "lost+found" and self._found.scope.holds(name):
                cause = f"{error.strerror}, so what is new in it is left out of the copy"
                path = self._tree.path(name)
                self._found.budget.job.finish(
                    FileResult(path, "error", error=OSError(error.errno, cause, path))
                )

    @contextmanager
    def _apart(self, finding: EntryFinding) -> Iterator[None]:
        """One bad file, or a full disk, is no reason to rescue nothing."""
        try:
            yield
        except OSError as error:
            self.errors[finding.key] = failure_of(
                finding, self._tree, error, "left out of the copy"
            )

    def _name(self, written: list[tuple[EntryFinding, str]]) -> None:
        failures = sync_files([temporary for _, temporary in written])
        for number, (finding, temporary) in enumerate(written):
            with self._apart(finding):
                if number in failures:
                    raise failures[number]
                os.rename(temporary, os.path.join(self._draft, self._free_place(finding.name)))
            with suppress(OSError):
                os.unlink(temporary)

    def _free_place(self, name: str) -> str:
        """Where a name goes in the copy, whose disk may forbid it or take it for another."""
        folder, last = self._folders[dirname(name)][0], basename(name)
        place = os.path.join(folder, free := free_name(last, os.path.join(self._draft, folder)))
        if free != last:
            line = respelled(self._tree.path(name), os.path.join(self._target, place))
            self._found.budget.job.warn(line, is_kept=True)
        return place

    def _place(self, finding: EntryFinding) -> str | None:
        """Make a folder or a link. A file is left under the temporary name that this returns."""
        name, entry = finding.name, self._chosen(finding)
        if not entry:
            return None
        is_taken = finding.state == State.MISSING and name in self._tree.entries
        if is_taken or not self._reach(name if entry.is_folder else dirname(name)):
            raise OSError(errno.EEXIST, "something else has its name, or its folder's")
        if entry.is_link:
            make_link(os.path.join(self._draft, self._free_place(name)), entry)
        elif entry.is_file:
            beside = os.path.join(self._draft, self._folders[dirname(name)][0], "")
            with Output(scratch_beside(beside), private=True, sparse=True) as output:
                fill(output, self._pieces(finding))
                output.finish(metadata(entry, self._found.stored.source.stat.st_uid), synced=False)
                return output.release()
        return None

    def _reach(self, folder: str) -> bool:
        """Make a folder and those above it, unless a file or a link is to have one's name."""
        lacking = []
        while folder not in self._folders:
            lacking.append(folder)
            folder = dirname(folder)
        for name in reversed(lacking):
            there = self._tree.entries.get(name)
            if there and not (there.is_folder or (self._force and there.is_link)):
                return False
            place, entry = self._free_place(name), self._folder_entry(name)
            make_folder(os.path.join(self._draft, place), entry)
            self._folders[name] = place, entry
        return True

    def _folder_entry(self, name: str) -> Entry:
        there, recorded = self._tree.entries.get(name), self._found.recorded_folders.get(name)
        if there and there.is_folder:
            return there._replace(mtime=(recorded or there).mtime)
        return self._found.recorded_folders[name]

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

    def _pieces(self, finding: EntryFinding) -> Iterator[Buffer]:
        if finding.state == State.INTACT or finding.key in self._wanted:
            return self._found.right_chunks(finding)
        return self._tree.chunks(finding.name)


def _publish(draft: str, target: str, *, into: bool) -> None:
    """If the copy cannot have its name, it gets one that no later run takes for litter."""
    try:
        for name in os.listdir(draft) if into else ():
            move(os.path.join(draft, name), os.path.join(target, name))
        os.rmdir(draft) if into else os.rename(draft, target)
    except OSError as error:
        place = os.path.join(dirname(draft), free_name("rescued", dirname(draft)))
        try:
            os.rename(draft, place)
        except OSError:
            place = draft
        raise OSError(error.errno, f"{error.strerror}; the copy is in {place}", target) from None
