"""Makes a base from a folder, and puts it in the place of the old one."""

import errno
import mmap
import os
import time
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

from hamstream.disk.names import describe_old
from hamstream.disk.output import Output, keep_as_old, require_room
from hamstream.disk.rules import MOST_OLD_COPIES, Parity
from hamstream.disk.source import changed_error, has_changed
from hamstream.disk.walk import place_of
from hamstream.report import HamstreamError
from hamstream.sets.budget import Budget
from hamstream.sets.encode import write_set
from hamstream.sets.format.bands import LEAST_MARGIN, margin_with, whole_holes
from hamstream.sets.format.blocks import NO_DIGEST
from hamstream.sets.format.index import Entry, Index
from hamstream.sets.format.layout import Layout, choose_shape
from hamstream.sets.format.notes import BASE, Damage, Harm, Mark, Notes
from hamstream.sets.format.record import Kind, well_formed
from hamstream.sets.history import Handover
from hamstream.sets.journal.writer import JournalWriter, locked, may_read_all, shut_out
from hamstream.sets.locate import is_set
from hamstream.sets.mend import mend_journal
from hamstream.sets.setfile import SetFile, real_folder
from hamstream.sets.tree import Tree
from hamstream.sets.update import Update
from hamstream.system.files import set_mode, set_owner, user_id

DEFAULT_OVERHEAD = 15
_PERCENT = 10_000  # an index gives the overhead in millionths


def index_of(
    tree: Tree,
    path: str,
    left: Container[str],
    overhead: float | None,
    patterns: tuple[str, ...],
    old: SetFile | None,
) -> Index:
    root = tree.root.rstrip("/") or "/"
    has_name = os.path.basename(root) not in ("", ".", "..")
    real = place_of(root) if has_name else os.path.realpath(root)  # a link keeps its own name
    if old and overhead is None:
        millionths = old.catalog.index.overhead
    else:
        millionths = round(_PERCENT * (overhead or DEFAULT_OVERHEAD))
    entries = list(tree.entries.values())
    if left:
        entries = list(well_formed(one for one in entries if one.name not in left))
    try:
        relative = os.path.relpath(real, real_folder(path))
        return Index(relative, millionths, patterns, entries)
    except ValueError as error:
        raise HamstreamError(str(error)) from None


@dataclass(frozen=True)
class BasePlan:
    index: Index
    stored_index: bytes
    layout: Layout


def plan_base(index: Index, path: str) -> BasePlan:
    """Raises if there is no room for it."""
    stored_index = index.pack()
    layout = Layout(index.entries, choose_shape(index, len(stored_index)))
    require_room(path, layout.shape.size)
    return BasePlan(index, stored_index, layout)


class MisreadError(OSError):
    """Some files are not what they are known to hold, though nothing has written to them."""

    names: Sequence[str] = ()


@dataclass
class BaseWriter:
    """With a journal this is a checkpoint. A file that changes meanwhile stays as it was known."""

    path: str
    tree: Tree
    budget: Budget
    proved: Mapping[str, int]
    """The digest that each of these files must turn out to have."""
    _: KW_ONLY
    is_forgiving: bool = False
    """A file that cannot be read is passed over too."""
    force: bool = False
    has_doubts: bool = False
    passed_over: dict[str, OSError] = field(default_factory=dict)
    margin: float = 1
    margin_bytes: int = 0
    """What those files have left of the new base's margin."""
    warnings: list[str] = field(default_factory=list)
    kept: str | None = None
    """Where the old base is kept, if it is."""

    def write(self, plan: BasePlan, old: "Former | None") -> Layout:
        """If busy files would take much of the margin, it is made once more without them."""
        started = time.time_ns()
        for is_last in False, True:
            with Output(os.path.realpath(self.path), force=self.force or bool(old)) as output:
                output.name, index, layout = self.path, plan.index, plan.layout
                _restrict(output, index.entries, old and old.stored.source.stat)
                identity, digests = self._encode(output, plan)
                holes = (n for n, digest in enumerate(digests.values()) if digest == NO_DIGEST)
                self.margin = margin_with(layout, whole_holes(layout, holes))
                self.margin_bytes = layout.margin_bytes(self.margin)
                if is_last or self.margin >= LEAST_MARGIN:
                    with locked(output.finish().temporary):  # from when it has its name
                        notes = Notes.fresh(Mark(), identity, started)
                        writer = old and self._hand_over(old, notes, digests, plan)
                        output.commit()
                        if writer:
                            writer.finish(notes)
                        elif NO_DIGEST in digests.values():
                            self._note_torn_files()
                    break
            entries = [one for one in index.entries if one.name not in self.passed_over]
            plan = plan_base(replace(index, entries=entries), self.path)
        return layout

    def _note_torn_files(self) -> None:
        """For a first base. Without this they would look edited, which is no harm either."""
        with SetFile(self.path) as stored:
            writer = stored.journal_writer()
            mend_journal(stored, writer, self.tree.root, self.budget.job)
            writer.append(Kind.TORN)
            writer.finish(stored.journal.notes)

    def _encode(self, output: Output, plan: BasePlan) -> tuple[bytes, dict[str, int]]:
        tree, digests = self.tree, dict[str, int]()
        names = [plan.index.entries[number].name for number in plan.layout.entry_numbers]
        failed = mmap.mmap(-1, len(names) + 1)  # the error of each, where workers can put it

        def read(member: int, offset: int, length: int) -> bytes:
            try:
                if not failed[member]:
                    return tree.read_exactly(names[member], offset, length)
            except OSError as error:
                if not (self.is_forgiving or tree.has_changed(names[member])):
                    raise
                failed[member] = min(error.errno or errno.EIO, 255)
            return bytes(length)

        def judge(found: list[int]) -> list[int]:
            misread = []
            for member, (name, digest) in enumerate(zip(names, found, strict=True)):
                path, code = tree.path(name), failed[member]
                if tree.has_changed(name):
                    self.passed_over[name] = changed_error(path)
                elif code and not (code == errno.EIO and name in self.proved):
                    self.passed_over[name] = OSError(code, os.strerror(code), path)
                elif code or self.proved.get(name, digest) != digest:
                    misread.append(name)
                digests[name] = NO_DIGEST if name in self.passed_over else digest
            if misread:
                cause = "it read differently the second time, so the old set stays"
                error = MisreadError(errno.EIO, cause, tree.path(misread[0]))
                error.names = misread
                raise error
            if names and all(name in self.passed_over for name in names):
                raise self.passed_over[names[0]]
            return list(digests.values())

        return write_set(output, plan.layout, plan.stored_index, read, self.budget, judge), digests

    def _hand_over(
        self, old: "Former", notes: Notes, digests: dict[str, int], plan: BasePlan
    ) -> JournalWriter | None:
        """`notes` are those for the new base, and get any damage that is found."""
        stored, update, writer = old
        for name in self.passed_over:
            update.leave(name)
        keeps_old = self.has_doubts
        if writer is None and (
            update.left & stored.listing.members.keys() or NO_DIGEST in digests.values()
        ):
            writer = stored.journal_writer()
        if writer:
            for name, digest in digests.items():
                if name not in update.left:
                    update.learn(name, digest)
            writer.excludes = plan.index.excludes
            handover = Handover(stored, writer, update)
            handover.write(notes.base, set(digests.values()), plan.layout.shape.size, self.budget)
            for number in handover.damaged_copies:
                notes.damage[f"{BASE}{number}"] = Damage(Harm.FOUND)
            for line in handover.warnings:  # now, as no later run could know of them
                self.budget.job.warn(line, is_kept=True)
            keeps_old = bool(handover.given_up) if stored.journal.head.keep else keeps_old
        if has_changed(self.path, stored.source.stat):
            raise changed_error(self.path)
        if keeps_old:
            place = os.path.realpath(self.path) if os.path.islink(self.path) else self.path
            self.kept = keep_as_old(place, MOST_OLD_COPIES[Parity.SET], is_set)
            self.warnings.append(f"the old set is kept as {describe_old(self.kept)}")
        return writer


class Former(NamedTuple):
    """The set that is replaced, with what has changed since, and its journal if it has one."""

    stored: SetFile
    update: Update
    writer: JournalWriter | None


def _restrict(output: Output, entries: list[Entry], old: os.stat_result | None) -> None:
    """Parity gives data away, so whoever may not read every file may not read the set.

    When root updates a user's set it stays theirs, if they may read all that it holds.
    """
    if old and old.st_uid != user_id() and may_read_all(entries, old.st_uid):
        with suppress(OSError):
            set_owner(output.fd, old.st_uid, old.st_gid)
    found = os.fstat(output.fd)
    if found.st_mode & (bits := shut_out(entries, found.st_gid)):
        with suppress(OSError):  # the file system keeps no modes
            set_mode(output.fd, found.st_mode & 0o777 & ~bits)
