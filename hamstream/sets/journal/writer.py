"""Adds records to a journal, and removes those that have had their time."""

import os
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from typing import Any

from hamstream.disk.names import remove_abandoned_in
from hamstream.disk.output import altered
from hamstream.disk.source import Source
from hamstream.disk.walk import is_plain_file
from hamstream.result import refusal
from hamstream.sets.format.index import Entry
from hamstream.sets.format.notes import Mark, Notes
from hamstream.sets.format.record import (
    MAX_NUMBER,
    MAX_RECORDS,
    MAX_TIME,
    Head,
    Kind,
    Record,
    Versions,
)
from hamstream.sets.journal.records import MARK_ATTRIBUTE, NOTES, PART, Journal
from hamstream.sets.journal.streams import DataFile, StreamWriter, read_whole
from hamstream.system.caches import sync_folder
from hamstream.system.files import (
    claim,
    copy_metadata,
    open_folder,
    set_owner,
    user_id,
    write_attribute,
)

_LOST_SUFFIX = ".lost"


@contextmanager
def locked(set_path: str) -> Iterator[None]:
    """Only one job at a time may write to a set. Open it after this, so as to see the latest."""
    if not os.path.isfile(set_path):
        yield
        return
    with Source(set_path) as base:
        if not (claim(base.fd) and os.path.samestat(base.stat, os.stat(set_path))):
            raise refusal("locked", "another hamstream is working on this set", set_path)
        yield


def shut_out(entries: Iterable[Entry], gid: int) -> int:
    """The permissions that a file of this group must lack, if it gives these entries away."""
    bits = 0
    for entry in entries:
        if not _lets(entry, 0):
            bits |= 0o007 if _lets(entry, 3) and entry.gid == gid else 0o077
    return bits


def may_read_all(entries: Iterable[Entry], uid: int) -> bool:
    return all(entry.uid == uid or _lets(entry, 0) for entry in entries)


def _lets(entry: Entry, shift: int) -> bool:
    """Whether the others, or by a shift of 3 the group, may read it. A folder must be entered."""
    allowed = entry.mode >> shift
    return bool(allowed & 4 and (allowed & 1 or not entry.is_folder))


class JournalWriter:
    """A record counts once its list has its name. Nothing is removed until `finish`."""

    def __init__(self, journal: Journal, root: Versions, excludes: tuple[str, ...]) -> None:
        """`root` holds only the root, which is all that a record without changes has."""
        if os.path.islink(journal.path):  # it may be another set's, or no journal at all
            cause = "is a link, and so is not written to; put the folder itself there"
            raise refusal("linked-journal", cause, journal.path)
        self.journal, self._root, self.excludes = journal, root, excludes
        self.now = max(time.time_ns() // 1000 * 1000, journal.head.time + 1000)
        """It never goes back, so updates expire in their order whatever the clock does."""
        self.number = self._free_after(max(journal.mark.number, journal.head.number))
        """That of the next record."""
        self._committed = journal.head.number
        self._cut_off = range(self._committed + 1, journal.mark.number + 1)
        self.set_aside: set[str] = set()
        """Damaged files that are given their time, since a second try may get more from them."""
        self._like = os.stat(journal.base_path)
        remove_abandoned_in(journal.path)

    def copier(self) -> StreamWriter:
        """Takes the copies of the next record."""
        self._make_folder()
        return StreamWriter(self.journal.part(self.number, "data"))

    def append(
        self,
        kind: Kind,
        copier: StreamWriter | None = None,
        sides: tuple[Versions, Versions] | None = None,
        **fields: Any,
    ) -> Head:
        """`sides` are the versions before and after. `fields` are those of the head that change."""
        journal, number = self.journal, self.number
        if number >= MAX_NUMBER or len(journal.heads) >= MAX_RECORDS or self.now > MAX_TIME:
            raise refusal("journal-full", "can hold no more records", journal.path)
        before, after = sides or (self._root, self._root)
        self.close_to(one.entry for one in chain(before.values(), after.values()))
        head = journal.head._replace(number=number, kind=kind, time=self.now, replaces=bytes(16))
        head = head._replace(updates=head.updates + (Kind.UPDATE in kind), **fields)
        copies, stream, size = copier.copies if copier else [], 0, 0
        if copier and copies:
            copier.commit(self._stamped())
            stream, size = copier.stream, copier.stored_bytes
        head = head._replace(stream=stream, stored_bytes=size)
        data = [*journal.data, number] if copies else [*journal.data]
        record = Record(head, [*journal.heads, number], data, copies, self.excludes, before, after)
        self._store(journal.part(number, "list"), record.pack(), force=False)
        journal.heads[number], self.number = head, self._free_after(number)
        journal.names |= {f"{number:08}.list", f"{number:08}.data"}
        if copies:
            journal.data[number] = DataFile.of(record, journal.part(number, "data"))
        if Kind.EARLIER not in kind:
            journal.head, self._committed, self.now = head, number, self.now + 1000
        return head

    def drop(self, numbers: Iterable[int]) -> None:
        """Leave these out of the next record's list."""
        journal = self.journal
        for number in numbers:
            journal.data.pop(number, None)
            if (head := journal.heads.pop(number)).kind & (Kind.UPDATE | Kind.EARLIER):
                journal.head = journal.head._replace(horizon=max(head.time, journal.head.horizon))

    def end_doubt(self) -> None:
        """The next record makes up for any that are lost, but cannot be taken back exactly."""
        if self.journal.head.unsure_until:
            self.journal.head = self.journal.head._replace(unsure_until=0, horizon=self.now)

    def rewrite_worn(self) -> None:
        for path in self.journal.worn - {os.path.join(self.journal.path, NOTES)}:
            self._store(path, read_whole(path)[0], force=True)

    def save_notes(self, notes: Notes, entries: Iterable[Entry] = ()) -> None:
        """`entries` are those that the notes name."""
        journal, path = self.journal, os.path.join(self.journal.path, NOTES)
        if notes != (journal.stored_notes or journal.notes) or path in journal.worn:
            self.close_to(entries)
            self._store(path, notes.pack(), force=True)
            journal.notes = journal.stored_notes = notes
            journal.worn.discard(path)

    def finish(self, notes: Notes, entries: Iterable[Entry] = ()) -> None:
        """Mark the newest record, and only then remove what it does not list."""
        journal = self.journal
        mark = journal.mark
        if self._committed:
            mark = max(mark, Mark(self._committed, journal.head.time, journal.head.keep))
        self.save_notes(notes._replace(mark=mark), entries)
        if mark != journal.base_mark:
            write_attribute(journal.base_path, MARK_ATTRIBUTE, mark.pack())
        for name in sorted(journal.names):
            with suppress(FileNotFoundError):
                self._remove_if_spent(name, os.path.join(journal.path, name))

    def _remove_if_spent(self, name: str, path: str) -> None:
        """What is left of a lost record may be the only copy of a file, so it gets its time."""
        journal = self.journal
        if part := PART.fullmatch(name):
            number = int(part[1])
            if number in (journal.heads if part[2] == "list" else journal.data):
                return
            is_lost = number in journal.lost or number in self._cut_off or path in self.set_aside
            if is_lost and journal.head.keep:
                os.replace(path, path + _LOST_SUFFIX)
            else:
                os.unlink(path)
        is_set_aside = not part and PART.fullmatch(name.removesuffix(_LOST_SUFFIX))
        if is_set_aside and os.lstat(path).st_ctime_ns + journal.head.keep <= self.now:
            os.unlink(path)

    def _free_after(self, number: int) -> int:
        taken = {int(part[1]) for part in map(PART.fullmatch, self.journal.names) if part}
        return next(one for one in count(number + 1) if one not in taken)

    def _store(self, path: str, data: bytes, *, force: bool) -> None:
        with StreamWriter(path, force=force) as writer:
            writer.write(data)
            writer.commit(self._stamped())

    def _stamped(self) -> os.stat_result:
        """Every file has the folder's owner, and is no more readable than that or the base."""
        folder = os.stat(self.journal.path)
        mode = folder.st_mode & self._like.st_mode & 0o666 | 0o600
        return altered(folder, mode=mode, mtime=time.time_ns())

    def _make_folder(self) -> None:
        """It is for whoever may read the base."""
        if not os.path.isdir(path := self.journal.path):
            os.mkdir(path, 0o700)
            allowed, fd = self._like.st_mode & 0o066, open_folder(path, follow=False)
            copy_metadata(fd, self._like, 0o700 | allowed | (allowed & 0o044) >> 2)
            os.close(fd)
            sync_folder(os.path.dirname(path))

    def close_base_to(self, entries: Iterable[Entry]) -> None:
        """For files that have become private, since its parity gives them away."""
        if self._like.st_mode & (bits := shut_out(entries, self._like.st_gid)):
            with suppress(OSError):
                os.chmod(self.journal.base_path, stat.S_IMODE(self._like.st_mode) & ~bits)

    def close_to(self, entries: Iterable[Entry]) -> None:
        """Close all of the journal, for good, to whoever may not read these or the base."""
        self._make_folder()
        folder, entries = os.stat(path := self.journal.path), list(entries)
        bits = shut_out(entries, folder.st_gid)
        bits |= sum(0o7 << shift for shift in (0, 3) if not self._like.st_mode >> shift & 4)
        if folder.st_uid != user_id() == 0 and not may_read_all(entries, folder.st_uid):
            with suppress(OSError):
                set_owner(os.path.realpath(path), 0, -1)
        if folder.st_mode & bits:
            inside = (os.path.join(path, name) for name in os.listdir(path))
            for one in path, *filter(is_plain_file, inside):
                with suppress(OSError):  # the file system keeps no modes
                    os.chmod(one, stat.S_IMODE(os.stat(one).st_mode) & ~bits)
