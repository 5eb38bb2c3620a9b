"""Earlier versions: which there are, and how they outlive the base that could rebuild them."""

import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import chain, dropwhile

from hamstream.job import Advance, Job
from hamstream.result import FileResult, refusal
from hamstream.sets.budget import Budget
from hamstream.sets.contents import Contents
from hamstream.sets.examination import Scope
from hamstream.sets.examine import Depth, Part, examine
from hamstream.sets.format.blocks import NO_DIGEST
from hamstream.sets.format.record import Changes, Content, Kind, Versions
from hamstream.sets.gather import check_copies
from hamstream.sets.journal.records import CLOCK_SLACK, Journal
from hamstream.sets.journal.streams import Copy, ReadAll, StreamWriter
from hamstream.sets.journal.writer import JournalWriter
from hamstream.sets.listing import Listing
from hamstream.sets.setfile import SetFile, real_folder
from hamstream.sets.tree import Tree, tree_of
from hamstream.sets.update import Update, sides_of
from hamstream.units import counted

_EPOCH = datetime.fromtimestamp(0, UTC)
_Sources = Callable[[Content], Iterable[ReadAll]]

When = int | str | date
"""The number of an update, "last", or a time. As text, a time is in ISO 8601."""


def iso_time(nanoseconds: int) -> str:
    return (_EPOCH + timedelta(microseconds=nanoseconds // 1000)).isoformat(timespec="microseconds")


def listing_before(stored: SetFile, when: When, job: Job, asked: str | None) -> Listing:
    """What the set held then. If it can only be pieced together, that is the job's error.

    `asked` is the one name that matters, if there is one.
    """
    journal, changes, is_recorded = stored.journal, Changes(), False
    updates = [head for head in journal.heads.values() if Kind.UPDATE in head.kind]
    if isinstance(when := parse_when(when), datetime):
        moment = (when.astimezone() - _EPOCH) // timedelta(microseconds=1) * 1000
        undone = [head for head in updates if head.time >= moment]
        if undone and undone[-1].time > time.time_ns() + CLOCK_SLACK:
            cause = "has updates that are dated in the future, so go back by a number"
            raise refusal("no-update", cause, stored.path)
    else:
        number = updates[-1].updates if when == "last" and updates else when
        undone = list(dropwhile(lambda head: head.updates != number, updates))
        if not undone:
            which = "" if when == "last" else f" {when}"
            raise refusal("no-update", f"has no update{which} to go back to", stored.path)
        moment, version = undone[0].time, journal.read(undone[0].number).before.get(asked or "")
        is_recorded = bool(version and not version.entry.is_folder)
    is_exact = is_recorded or not journal.head.horizon or moment > journal.head.horizon
    has_expired = not is_exact and (not undone or moment < updates[0].time) and not journal.loss
    if has_expired or (undone and undone[0].number in journal.expired(time.time_ns())):
        raise refusal("no-update", "no longer keeps what it held then", stored.path)
    if not is_exact:
        cause = "some updates are unknown, so the copy may have files of another time, or lack some"
        job.finish(FileResult(journal.path, "error", error=refusal("inexact", cause, journal.path)))
    elif moment < min([stored.source.stat.st_mtime_ns, *(one.time for one in updates)]):
        line = "may have been made after that date; the copy is of the oldest state that it knows"
        job.warn(f"{stored.path}: {line}", is_kept=True)
    for head in reversed(undone):
        changes |= journal.read(head.number).backwards
    return stored.listing_with(changes)


def parse_when(when: When) -> When:
    if isinstance(when, int | datetime) or when == "last":
        return when
    when = str(when)
    try:
        if re.fullmatch(r"[0-9]{1,7}", when):
            return int(when)
        return datetime.fromisoformat(when).astimezone()
    except (ValueError, OverflowError):
        raise ValueError(
            f"{when[:40]!r} is not an update's number, last, or a date such as 2030-01-31"
        ) from None


def update_that_removed(journal: Journal, name: str) -> int | None:
    kept = reversed(journal.updates(time.time_ns()))
    return next((one.updates for one in kept if name in journal.read(one.number).before), None)


class Handover:
    """Stores in the journal all that is still to be kept of the old base, and is not in the new."""

    def __init__(self, old: SetFile, writer: JournalWriter, update: Update) -> None:
        self._old, self._writer, self._update = old, writer, update
        self._journal, self._tree = old.journal, update.tree
        self._outgrown: list[int] = []
        self._copies: dict[Content, Copy] = {}
        self.damaged_copies = frozenset[int]()
        """The records with earlier versions that stay, and that are not flawless."""
        self.warnings: list[str] = []
        self.given_up: list[str] = []
        """The names of the versions that could not be rebuilt."""

    def write(self, identity: bytes, digests: set[int], room: int, budget: Budget) -> None:
        """The last record counts once a base of this identity is in place.

        `digests` are those of its files, and `room` is how much the earlier versions may take.
        """
        journal, writer, update = self._journal, self._writer, self._update
        old_records = set(journal.data)
        before, after = update.sides(with_left=True)
        kind = Kind.CHECKPOINT | Kind.TORN if NO_DIGEST in digests else Kind.CHECKPOINT
        carried = _contents({name: before[name] for name in update.left & before.keys()}, digests)
        is_update = bool(update.taken and journal.head.keep)
        groups = list(self._earlier_versions(before if is_update else None, digests, room))
        wanted = set(carried).union(*(contents for _, contents in groups))
        self._copies = journal.locate(wanted)
        listing = self._old.listing_with({**dict.fromkeys(before), **after})
        for member, name in listing.elsewhere.items():
            listing.elsewhere[member] = update.successors.get(name, name)
        writer.close_to(one.entry for one in before.values())
        with _sources(self._old, listing, self._tree, wanted, self._copies, budget) as sources:
            advance = budget.begin("keeping", sum(size for size, _ in wanted))
            for when, contents in groups:
                with writer.copier() as copier:
                    self.given_up += self._copy(copier, contents, sources, advance)
                    if copier.copies:
                        writer.append(Kind.EARLIER, copier, time=when)
            with writer.copier() as copier:
                for name in self._copy(copier, carried, sources, advance):
                    if not (
                        self._tree.has_changed(name) and os.path.lexists(self._tree.path(name))
                    ):
                        cause = "cannot be read or rebuilt now, so the old set stays"
                        raise refusal("unread-lost", cause, self._tree.path(name))
                    self.given_up.append(name)
                writer.drop({*journal.expired(writer.now), *self._outgrown})
                journal.data = {
                    number: file
                    for number, file in journal.data.items()
                    if Kind.EARLIER in journal.heads[number].kind
                }
                writer.end_doubt()
                if update.taken and not is_update:
                    journal.head = journal.head._replace(horizon=writer.now)
                writer.append(
                    kind | Kind.UPDATE if is_update else kind,
                    copier,
                    (before, after) if is_update else sides_of(update.left, after.get, after.get),
                    base=identity,
                    replaces=journal.identity,
                    since=writer.number,
                )
        kept = [file for file in journal.data.values() if file.record in old_records]
        self.damaged_copies = check_copies(self._old, kept, budget)
        if self.given_up:
            count, first = counted(len(self.given_up), "earlier version"), self.given_up[0]
            line = f"{count} could not be rebuilt, such as that of {self._tree.path(first)}"
            self.warnings.append(f"{journal.path}: {line}")

    def _earlier_versions(
        self, latest: Versions | None, safe: set[int], room: int
    ) -> Iterator[tuple[int, dict[Content, str]]]:
        """By the time of the last update that replaced them, since that is the last to expire."""
        journal, now = self._journal, self._writer.now
        kept = ((one.time, journal.read(one.number).before) for one in journal.updates(now)[::-1])
        stored = [one for one in journal.heads.values() if Kind.EARLIER in one.kind]
        for count, (when, versions) in enumerate(chain([(now, latest)] if latest else [], kept)):
            for head in (one for one in stored if one.time == when and one.number in journal.data):
                safe.update(digest for _, digest in journal.read(head.number).copies)
                room -= journal.data[head.number].length
            contents = _contents(versions, safe)
            room -= sum(size for size, _ in contents)
            if room < 0 < count:
                self._outgrown = [n for n, head in journal.heads.items() if head.time <= when]
                line = f"have outgrown the base, so those up to {iso_time(when)[:10]} go early"
                return self.warnings.append(f"{journal.path}: the earlier versions {line}")
            yield when, contents

    def _copy(
        self,
        copier: StreamWriter,
        contents: Mapping[Content, str],
        sources: _Sources,
        advance: Advance,
    ) -> Iterator[str]:
        """Yields the names of those that are lost now. One with no source was lost before."""
        for content, name in contents.items():
            if (some := list(sources(content))) and not copier.add_right_copy(content, some):
                if copy := self._copies.get(content):
                    self._writer.set_aside.add(copy.file.path)
                yield name
            advance(content[0])


def copy_holes(stored: SetFile, writer: JournalWriter, tree: Tree, budget: Budget) -> Listing:
    """Rebuild the known holes into the journal, to win their margin back. Gives the new listing."""
    listing = stored.listing_with({})
    bare = map(listing.content, set(listing.holes) - listing.copied_holes())
    wanted = {(size, digest) for size, digest in bare if digest != NO_DIGEST}
    budget.job.plan("rebuilding", "keeping")
    with _sources(stored, listing, tree, wanted, {}, budget) as sources, writer.copier() as copier:
        advance = budget.begin("keeping", sum(size for size, _ in wanted))
        for content in wanted:
            copier.add_right_copy(content, sources(content))
            advance(content[0])
        if copier.copies:
            writer.append(Kind.HOLES, copier)
    return stored.listing_with({})


@contextmanager
def _sources(
    old: SetFile,
    listing: Listing,
    tree: Tree,
    wanted: set[Content],
    copies: Mapping[Content, Copy],
    budget: Budget,
) -> Iterator[_Sources]:
    """Each of the `wanted` comes from its copy, or else is rebuilt from the base."""
    contents = enumerate(map(listing.content, range(listing.layout.parity)))
    members = {
        one: member
        for member, one in contents
        if one in wanted and not (one in copies and old.reader.holds(copies[one], one))
    }

    def sources(rebuilt: Contents | None, content: Content) -> Iterator[ReadAll]:
        if copy := copies.get(content):
            yield partial(old.reader.chunks, copy, content[0])
        if rebuilt and content in members:
            yield partial(rebuilt.chunks, members[content])

    if not members:
        yield partial(sources, None)
        return
    part, scratch = Part((), set(members.values())), [real_folder(old.path)]
    with (
        tree_of(old, tree.root, budget.job.own_files, cached=False) as now,
        examine(
            old,
            now,
            budget,
            Depth.SOLVE,
            Scope(),
            part=part,
            listing=listing,
            scratch=scratch,
            may_be_empty=True,
        ) as found,
    ):
        yield partial(sources, found.contents)


def _contents(versions: Versions, safe: set[int]) -> dict[Content, str]:
    """Those that are not `safe` yet, each with a name. They are from now on."""
    found = {one.content: name for name, one in versions.items() if one.digest not in safe}
    safe.update(digest for _, digest in found)
    return {content: name for content, name in found.items() if content[0]}
