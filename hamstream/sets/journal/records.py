"""Reads a journal: which records count, how they stand to the base, and what is lost."""

import os
import re
import stat
import time
from collections.abc import Callable, Collection, Container
from typing import TypeVar

from hamstream.disk.names import JOURNAL_SUFFIX, set_that_left
from hamstream.disk.source import Source, changed_error
from hamstream.disk.walk import is_plain_file
from hamstream.report import FormatError, NewerFormatError, UncorrectableError
from hamstream.sets.format.notes import Mark, Notes, read_mark, read_notes
from hamstream.sets.format.record import Changes, Content, Head, Kind, Record, read_record
from hamstream.sets.journal.streams import Copy, DataFile, read_whole
from hamstream.system.files import read_attribute

DEFAULT_KEEP = 30 * 86_400 * 10**9
CLOCK_SLACK = 86_400 * 10**9  # a clock may be set to the wrong zone
MARK_ATTRIBUTE = "user.hamstream.journal"
NOTES = "notes"
PART = re.compile(r"([0-9]{8})\.(list|data)")

_MOST_HELD = 1 << 20  # bytes of records that stay in memory. The rest are read again.
_Parsed = TypeVar("_Parsed")


def journal_of(set_path: str) -> str:
    return (os.path.realpath(set_path) if os.path.islink(set_path) else set_path) + JOURNAL_SUFFIX


class Journal:
    """The newest record lists the others, so the loss of any shows. A mark shows its own."""

    def __init__(self, base: Source, identity: bytes) -> None:
        self.path, self.base_path, self.identity = journal_of(base.path), base.path, identity
        self.heads: dict[int, Head] = {}
        """The records that count and can be read, oldest first."""
        self.data: dict[int, DataFile] = {}
        """The copies that should be there, by their record."""
        self.lost: set[int] = set()
        """Records that are missing, beyond repair or foreign."""
        self.worn: set[str] = set()
        """Files that had to be corrected."""
        self._held: dict[int, Record] = {}
        self._room = _MOST_HELD
        # The marks are read first, so that a sync in the meantime looks like no loss.
        is_old_copy = set_that_left(base.path) != base.path
        self.base_mark = read_mark(b"" if is_old_copy else read_attribute(base.fd, MARK_ATTRIBUTE))
        self.stored_notes = notes = self._parsed(os.path.join(self.path, NOTES), read_notes)
        self.mark = max(self.base_mark, notes.mark if notes else Mark())
        made = min(max(base.stat.st_mtime_ns, 0), time.time_ns())
        is_ours = notes and notes.base == identity
        self.notes = notes if notes and is_ours else Notes.fresh(self.mark, identity, made)
        self.exists = os.path.isdir(self.path)
        self.names = set(os.listdir(self.path) if self.exists else ())
        if NOTES in self.names and not notes:
            self.worn.add(os.path.join(self.path, NOTES))
        self.head = Head(0, Kind(0), 0, identity, bytes(16), 1, 0, DEFAULT_KEEP, 0, 0)
        """What the next record starts from."""
        self.excludes: tuple[str, ...] | None = None
        self.stale: Head | None = None
        """The newest record, if it is for a base that this journal has never known."""
        self.loss = self.mismatch = ""
        """In words: what is lost, and how the journal does not fit its base."""
        if newest := self._find_newest():
            self._read_all(newest)
            self._fit_to_base(newest, made)
        self._count_losses()

    def part(self, number: int, kind: str) -> str:
        return os.path.join(self.path, f"{number:08}.{kind}")

    @property
    def base_is_torn(self) -> bool:
        heads = self.heads.values()
        return any(Kind.TORN in head.kind and head.base == self.identity for head in heads)

    def read(self, number: int) -> Record:
        if record := self._record(number):
            return record
        raise changed_error(self.part(number, "list"))

    def applied(self) -> list[Head]:
        """The records whose changes are not in the base."""
        return [head for head in self.heads.values() if head.number >= self.head.since]

    def changes(self, since: int | None = None) -> Changes:
        """All that has changed since the base was made, or since the record of this number."""
        changes: Changes = {}
        for number in self.heads:
            if number >= (self.head.since if since is None else since):
                changes |= self.read(number).forwards
        return changes

    def locate(self, contents: Container[Content]) -> dict[Content, Copy]:
        """The newest copy of each of these contents that has one."""
        found = {}
        for number, file in self.data.items() if contents else ():
            offset = 0
            for content in self.read(number).copies:
                if content in contents:
                    found[content] = Copy(file, offset)
                offset += content[0]
        return found

    def expired(self, now: int) -> set[int]:
        """The records whose time is up. It starts afresh when a base is adopted."""
        heads, keep = self.heads.values(), self.head.keep
        adopted = max((head.time for head in heads if Kind.ADOPTION in head.kind), default=0)
        return {one.number for one in heads if not keep or max(one.time, adopted) + keep <= now}

    def spent(self, now: int) -> set[int]:
        """Those of them that can go without a checkpoint, as nothing that is held rests on them."""
        expired = map(self.heads.__getitem__, self.expired(now))
        return {
            one.number
            for one in expired
            if one.number < self.head.since or Kind.EARLIER in one.kind
        }

    def updates(self, now: int) -> list[Head]:
        """Those that are still kept, oldest first."""
        expired = self.expired(now)
        updates = (head for head in self.heads.values() if Kind.UPDATE in head.kind)
        return [head for head in updates if head.number not in expired]

    def absent_copies(self) -> set[int]:
        """The records whose copies are plainly gone or cut. This reads nothing."""
        return {number for number, file in self.data.items() if not file.is_there}

    def stored_bytes(self) -> int:
        paths = (os.path.join(self.path, name) for name in self.names)
        return sum(map(os.path.getsize, filter(is_plain_file, paths)))

    def harm(self, damaged_copies: Collection[int] = ()) -> str:
        """What is wrong with it, in a few words, or nothing."""
        is_damaged = self.worn or damaged_copies or self.absent_copies()
        return f"the journal {self.loss or 'is damaged'}" if self.loss or is_damaged else ""

    def warnings(self) -> list[str]:
        return [f"{self.path}: the journal {self.mismatch}"] if self.mismatch else []

    def _find_newest(self) -> Record | None:
        """What a checkpoint writes counts only once its base is in place."""
        parts = (PART.fullmatch(name) for name in self.names)
        for number in sorted(int(one[1]) for one in parts if one and one[2] == "list")[::-1]:
            if not (record := self._record(number)):
                self.lost.add(number)
                continue
            head = record.head
            is_early = Kind.CHECKPOINT in head.kind and head.replaces == self.identity != head.base
            if number <= self.mark.number or not (is_early or Kind.EARLIER in head.kind):
                return record
        return None

    def _read_all(self, newest: Record) -> None:
        with_data = set(newest.data)
        for number in sorted(set(newest.lists)):
            if f"{number:08}.list" in self.names and (record := self._record(number)):
                self.heads[number] = record.head
                if number in with_data:
                    self.data[number] = DataFile.of(record, self.part(number, "data"))
            else:
                self.lost.add(number)

    def _fit_to_base(self, newest: Record, made: int) -> None:
        heads, last = self.heads.values(), newest.head
        starts = [head.since for head in heads if head.base == self.identity][-1:]
        starts += [head.number for head in heads if head.replaces == self.identity]
        since = starts[0] if starts else last.number + 1
        latest = max(head.time for head in heads)
        self.head = last._replace(base=self.identity, since=since, time=latest)
        bases = {self.identity, *(head.base for head in heads if Kind.CHECKPOINT in head.kind)}
        for head in [one for one in heads if one.number >= since and one.base not in bases]:
            self.lost.add(self.heads.pop(head.number).number)
            self.data.pop(head.number, None)
        if starts and last.number in self.heads:
            self.excludes = newest.excludes
        if not starts:
            # A stranger must not cut the history short.
            keep = max(last.keep, self.base_mark.keep if self.base_mark.number else DEFAULT_KEEP)
            horizon = max(latest, made)  # nothing is known of what changed between the two
            self.stale, self.head = last, self.head._replace(horizon=horizon, keep=keep)
            self.mismatch = "was kept for another base or set, so only its own copies are used"
            if keep != last.keep:
                self.mismatch += ", and they are kept for longer"
        elif last.base != self.identity and last.number in self.heads:
            self.mismatch = "is newer than its base, which may have been put back from a copy"
        if self.mismatch and (starts or self.base_mark.number or made < latest):
            self._doubt_until(max(latest, self.mark.time))

    def _count_losses(self) -> None:
        is_cut = self.mark.number > self.head.number
        if not (is_cut or self.lost):
            return
        if is_cut:
            self.head = self.head._replace(keep=self.mark.keep)
        if not self.heads:
            self.loss = "is lost, and with it all that had changed since its base was made"
        elif is_cut:
            self.loss = f"has lost what came after record {self.head.number}"
        else:
            more = f" and {len(self.lost) - 1:,} more" if len(self.lost) > 1 else ""
            self.loss = f"has lost record {min(self.lost)}{more}"
        if is_cut or max(self.lost) >= self.head.since:
            return self._doubt_until(max(self.head.time, self.mark.time, 1))
        horizon, expected = self.head.time, self.head.updates  # only history is lost
        for head in reversed(self.heads.values()):
            if Kind.UPDATE in head.kind and head.updates == expected:
                horizon, expected = head.time - 1, expected - 1
        self.head = self.head._replace(horizon=max(horizon, self.head.horizon))

    def _doubt_until(self, when: int) -> None:
        self.head = self.head._replace(unsure_until=when, horizon=max(when, self.head.horizon))

    def _record(self, number: int) -> Record | None:
        def parse(stored: bytes) -> Record | None:
            if (record := read_record(stored)).head.number != number:
                return None
            if len(stored) <= self._room:
                self._held[number], self._room = record, self._room - len(stored)
            return record

        return self._held.get(number) or self._parsed(self.part(number, "list"), parse)

    def _parsed(self, path: str, parse: Callable[[bytes], _Parsed]) -> _Parsed | None:
        """None if it is lost. One that the user may not read is an error, and no loss."""
        try:
            if not stat.S_ISREG(os.lstat(path).st_mode):
                return None
            stored, is_flawless = read_whole(path)
            parsed = parse(stored)
        except NewerFormatError as error:
            raise NewerFormatError(f"its journal {error}") from None
        except (FileNotFoundError, NotADirectoryError, FormatError, UncorrectableError):
            return None
        if not is_flawless:
            self.worn.add(path)
        return parsed
