"""Puts a journal right, as far as its own parity and the files that it copied allow."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial

from hamstream.disk.source import Source
from hamstream.job import Job
from hamstream.sets.format.record import Content, Head, Kind, Version
from hamstream.sets.journal.streams import ReadAll
from hamstream.sets.journal.writer import JournalWriter
from hamstream.sets.setfile import SetFile
from hamstream.sets.update import sides_of
from hamstream.units import counted


def mend_journal(
    stored: SetFile, writer: JournalWriter, root: str, job: Job, damaged_copies: Iterable[int] = ()
) -> None:
    """No record is changed; new ones take over."""
    journal, listing = stored.journal, stored.listing
    damaged = journal.data.keys() & {*damaged_copies, *journal.absent_copies()}
    names = {listing.content(member): name for name, member in listing.journalled()}
    paths = {content: os.path.join(root, name) if name else root for content, name in names.items()}
    bare = [listing.content(member) for _, member in listing.without_copies()]
    writer.rewrite_worn()
    if journal.stale:
        _adopt(stored, writer)
        line = f"what it last knew can be had from before update {journal.head.updates}"
        job.warn(f"{journal.path}: {line}", is_kept=True)
    for number in sorted(damaged):
        record = journal.read(number)
        if lost := _copy_again(stored, writer, record.copies, paths, record.head):
            such = "".join([f", such as {paths[one]}" for one in lost if one in paths][:1])
            line = f"has lost {counted(len(lost), 'version')} for good{such}"
            job.warn(f"{journal.path}: {line}", is_kept=True)
            writer.set_aside.add(journal.data[number].path)
        del journal.data[number]
    _copy_again(stored, writer, bare, paths)
    if damaged or journal.loss or journal.mismatch:
        writer.append(Kind(0))
    if damaged or bare:
        listing.copies = journal.locate({*names, *listing.copies})


def _copy_again(
    stored: SetFile,
    writer: JournalWriter,
    contents: Iterable[Content],
    paths: Mapping[Content, str],
    like: Head | None = None,
) -> list[Content]:
    """From the journal or from the file, into a record that expires `like` another.

    Returns the contents that neither has.
    """

    def sources(content: Content) -> Iterator[ReadAll]:
        if content in copies:
            yield partial(stored.reader.chunks, copies[content], content[0])
        if content in paths:
            yield partial(_chunks_of, paths[content])

    if not (wanted := dict.fromkeys(contents)):
        return []
    copies = stored.journal.locate(wanted)
    with writer.copier() as copier:
        lost = [one for one in wanted if not copier.add_right_copy(one, sources(one))]
        if copier.copies and like and Kind.EARLIER in like.kind:
            writer.append(Kind.EARLIER, copier, time=like.time)
        elif copier.copies:
            writer.append(Kind(0), copier)
    return lost


def _chunks_of(path: str) -> Iterator[bytes]:
    if os.path.isfile(path):  # a pipe would never end
        with suppress(OSError), Source(path) as source:
            yield from source.chunks()


def _adopt(stored: SetFile, writer: JournalWriter) -> None:
    """What the journal last knew becomes an update, so that a file which only it has stays."""
    journal, listing = stored.journal, stored.listing
    assert journal.stale
    known = journal.changes(journal.stale.since)
    names = [one for one in known if (then := known[one]) and then != listing.version(one)]

    def before(name: str) -> Version | None:
        return known.get(name) if name else listing.version(name)

    sides = sides_of(names, before, listing.version)
    kind, replaced = Kind.UPDATE | Kind.CHECKPOINT | Kind.ADOPTION, journal.stale.base
    writer.append(kind, None, sides, replaces=replaced, since=writer.number, horizon=writer.now)
