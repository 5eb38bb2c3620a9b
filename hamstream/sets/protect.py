"""Makes a set, or brings one up to date, and never over damage."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from hamstream.disk.names import OLD_SUFFIX, SET_SUFFIX
from hamstream.disk.output import Output, keep_as_old
from hamstream.disk.source import changed_error, has_changed
from hamstream.disk.walk import Exclusions
from hamstream.report import FormatError, HamstreamError, NewerFormatError, UncorrectableError
from hamstream.sets.budget import Budget
from hamstream.sets.encode import write_set
from hamstream.sets.examine import Examination
from hamstream.sets.finding import Finding, State
from hamstream.sets.format.index import Entry, Index
from hamstream.sets.format.layout import Layout, choose_shape
from hamstream.sets.locate import named_set
from hamstream.sets.setfile import SetFile, real_folder
from hamstream.sets.tree import Tree
from hamstream.system.files import set_mode, set_owner, user_id

DEFAULT_OVERHEAD = 150_000

_BARE = 10  # a root with this many times fewer bytes than its set knows holds only strays
_TINY = 512  # rot seldom finds so few bytes, while a counter or a date changes by single bits
_IS_INPUT = "the output is an input; name another with -o"


@dataclass
class Protection:
    """One run of `protect --set`: what is asked, and after `run` what came of it."""

    root: str
    path: str
    budget: Budget = field(default_factory=Budget)
    overhead: int = 0
    """In millionths. With 0, it stays what it was."""
    excludes: tuple[str, ...] = ()
    update: bool = False
    force: bool = False
    own: tuple[str, ...] = ()
    """Other files that this run writes."""

    def run(self) -> None:
        self.refused: list[Finding] = []
        """What kept the set from being made."""
        self.changes: list[Finding] = []
        """All that is not as the old set had it, if there was one."""
        self.doubtful: list[Finding] = []
        """Edits that may be rot."""
        self.forgets_most = self.is_written = False
        self.old: str | None = None
        """Where the old set is kept, for either of those reasons."""
        with ExitStack() as stack:
            old = self._open_old(stack)
            self.was_there = old is not None
            patterns = (*(old.exclusions().patterns if old else ()), *self.excludes)
            patterns = tuple(reversed(dict.fromkeys(reversed(patterns))))  # the last one decides
            exclusions = Exclusions(patterns)
            known = old.catalog.index.entries if old else []
            tree = Tree(self.root, exclusions, [self.path, *self.own], known, cached=old is None)
            self.tree = stack.enter_context(tree)
            for error in tree.errors.values():
                raise error
            if tree.is_folder and len(tree.entries) == 1 and not (self.force and old):
                raise HamstreamError("found nothing to protect; is the disk mounted?")
            index = self._index(patterns, old)
            proved: dict[str, int] = {}
            if old:
                found = stack.enter_context(Examination(old, tree, self.budget, exclusions, ()))
                found.weigh()
                proved = self._review(found)
                self._weigh_losses(found)
                self.layout = old.catalog.layout
                is_current = not found.is_set_damaged and self._says_the_same(index, old)
                if self.refused or (is_current and not self.changes):
                    return
            self._write(index, proved, old)

    def _open_old(self, stack: ExitStack) -> SetFile | None:
        if not os.path.exists(self.path):
            return None
        if os.path.samefile(self.path, self.root):
            raise OSError(errno.EINVAL, _IS_INPUT, self.path)
        try:
            return stack.enter_context(SetFile(self.path, cached=False))
        except (FormatError, UncorrectableError) as error:
            if isinstance(error, NewerFormatError) or not os.path.isfile(self.path):
                raise OSError(errno.EEXIST, str(error), self.path) from None
            root, path = map(os.path.realpath, (self.root, self.path))
            if os.path.commonpath([root, path]) == root and not path.endswith(SET_SUFFIX):
                raise OSError(errno.EINVAL, _IS_INPUT, self.path) from None
            if not self.force:
                raise OSError(errno.EEXIST, f"{error}; --force replaces it", self.path) from None
        return None

    def _index(self, patterns: tuple[str, ...], old: SetFile | None) -> Index:
        parent, last = os.path.split(self.root.rstrip("/") or "/")  # a link keeps its own name
        real = (
            os.path.realpath(self.root)
            if last in ("", ".", "..")
            else os.path.join(os.path.realpath(parent), last)
        )
        root = os.path.relpath(real, real_folder(self.path))
        overhead = self.overhead or (old.catalog.index.overhead if old else DEFAULT_OVERHEAD)
        try:
            return Index(root, overhead, patterns, list(self.tree.entries.values()))
        except ValueError as error:
            raise HamstreamError(str(error)) from None

    def _review(self, found: Examination) -> dict[str, int]:
        """Note what has changed, and return the digests of the files that have not."""
        taken = {State.INTACT, State.NEW}
        taken |= {State.EDITED} if self.update or self.force else set()
        taken |= {State.MISSING} if self.update else set()
        proved = {}
        for finding in found.findings():
            if finding.state == State.INTACT and finding.member is not None:
                proved[finding.name] = found.digests[finding.member]
            if finding.state != State.INTACT or finding.is_renamed:
                self.changes.append(finding)
        self.refused = [
            finding for finding in self.changes if finding.state not in taken or finding.suspect
        ]
        self.doubtful = [one for one in self.changes if self._may_be_rot(one)]
        return proved

    def _may_be_rot(self, finding: Finding) -> bool:
        """An edit makes a file newer. An older one has been put there, by a copy or a rename."""
        if finding.looks_rotten and finding.entry.size > _TINY:
            return True
        is_edited = finding.state == State.EDITED and finding.member is not None
        return is_edited and self.tree.entries[finding.name].mtime < finding.entry.mtime

    def _weigh_losses(self, found: Examination) -> None:
        """A disk that is not mounted looks like deleted files, with perhaps a stray one beside."""
        if self.force or self.refused:
            return
        held = [one for one in self.changes if one.member is not None]
        count, size = len(found.layout.entry_numbers), found.layout.data_bytes
        is_all_gone = 0 < sum(one.state == State.MISSING for one in held) == count
        is_elsewhere = os.path.realpath(found.stored.root) != os.path.realpath(self.root)
        is_bare = _BARE * sum(entry.size for entry in self.tree.entries.values()) < size
        if is_all_gone and (is_elsewhere or is_bare):
            raise HamstreamError(
                f"none of the files of {self.path} is there; is the disk mounted?"
                " --update --force forgets them all"
            )
        names = {
            one.name for one in self.changes if one.state != State.MISSING
        } & self.tree.entries.keys()
        now = [n for name in names if (n := self.tree.entries[name].size)]
        then = [one.entry.size for one in held]
        self.forgets_most = 2 * (len(then) - len(now)) > count or 2 * (sum(then) - sum(now)) > size

    def _says_the_same(self, index: Index, old: SetFile) -> bool:
        """A set within its own root moves its folder's mtime, which is no reason to redo it."""

        def timeless(one: Index) -> Iterator[Entry]:
            return (entry._replace(mtime=0) if entry.is_folder else entry for entry in one.entries)

        then = old.catalog.index
        settings = [
            (one.root, one.overhead, one.excludes, len(one.entries)) for one in (index, then)
        ]
        return settings[0] == settings[1] and all(
            map(tuple.__eq__, timeless(index), timeless(then))
        )

    def _write(self, index: Index, proved: dict[str, int], old: SetFile | None) -> None:
        tree, stored_index = self.tree, index.pack()
        self.layout = layout = Layout(index.entries, choose_shape(index, len(stored_index)))
        names = [index.entries[number].name for number in layout.entry_numbers]

        def read(member: int, offset: int, length: int) -> bytes:
            data, unreadable = tree.read(names[member], offset, length)
            if unreadable:
                raise OSError(errno.EIO, os.strerror(errno.EIO), tree.path(names[member]))
            if len(data) < length:
                raise changed_error(tree.path(names[member]))
            return data

        tree.remove_temporaries(self.path)
        with Output(os.path.realpath(self.path), force=self.force or bool(old)) as output:
            output.name = self.path
            if old:
                _keep_owner(output, old.source.stat, index.entries)
            _keep_private(output, index.entries)
            digests = write_set(output, layout, stored_index, read, self.budget)
            for name, digest in zip(names, digests, strict=True):
                if tree.has_changed(name):
                    raise changed_error(tree.path(name))
                if proved.get(name, digest) != digest:
                    cause = "it read differently the second time, so the old set stays"
                    raise OSError(errno.EIO, cause, tree.path(name))
            if old and has_changed(self.path, old.source.stat):
                raise changed_error(self.path)
            if self.doubtful or self.forgets_most:
                self.old = _keep_old(self.path)
            output.commit()
        self.is_written = True


def _keep_old(path: str) -> str:
    """Only the first and the latest stay, or a doubt each night would fill the disk."""
    place = os.path.realpath(path) if os.path.islink(path) else path
    latest = f"{place}{OLD_SUFFIX}.2"
    if os.path.lexists(place + OLD_SUFFIX) and named_set(latest) == latest:
        os.unlink(latest)
    return keep_as_old(place)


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
