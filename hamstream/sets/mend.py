"""Puts a journal right, as far as its own parity and the files that it copied allow."""

import os
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import Any

from hamstream.disk.source import Source
from hamstream.sets.format.record import Content, Kind, Version
from hamstream.sets.journal.writer import JournalWriter
from hamstream.sets.setfile import SetFile
from hamstream.sets.update import sides_of
from hamstream.units import counted


def mend_journal(
    stored: SetFile, writer: JournalWriter, root: str, damaged_copies: Iterable[int] = ()
) -> list[str]:
    """Returns what the user should know. No record is changed; new ones take over."""
    journal, listing = stored.journal, stored.listing
    names = {listing.content(member): name for name, member in listing.journalled()}
    damaged = journal.data.keys() & {*damaged_copies, *journal.absent_copies()}
    is_due, lost = bool(damaged or journal.loss or journal.mismatch), set[Content]()

    lines = []

    def from_file(name: str) -> Iterator[bytes]:
        with Source(os.path.join(root, name) if name else root, follow=not name) as source:
            yield from source.chunks()

    def copy_again(contents: Collection[Content], kind: Kind, **fields: Any) -> None:
        copies = journal.locate(contents)
        with writer.copier() as copier:
            for content in contents:
                sources = (
                    [partial(stored.reader.chunks, copies[content], content[0])]
                    if content in copies
                    else []
                )
                sources += [partial(from_file, names[content])] if content in names else []
                if not copier.add_right_copy(content, sources):
                    lost.add(content)
            if copier.copies:
                writer.append(kind, copier, **fields)

    writer.rewrite_worn()
    if journal.stale:
        _adopt(stored, writer)
        number = journal.head.updates
        lines.append(f"{journal.path}: what it last knew can be had from before update {number}")
    for number in sorted(damaged):
        head, contents = journal.heads[number], dict.fromkeys(journal.read(number).copies)
        if Kind.EARLIER in head.kind:
            copy_again(contents, Kind.EARLIER, time=head.time)
        else:
            copy_again(contents, Kind(0))
        del journal.data[number]
    if lost:
        current = "".join(
            f", such as {os.path.join(root, names[one])}" for one in sorted(lost & names.keys())[:1]
        )
        lines.append(f"{journal.path}: {counted(len(lost), 'version')} could not be saved{current}")
    if bare := [content for content in names if content not in listing.copies]:
        copy_again(bare, Kind(0))
    if is_due:
        writer.append(Kind(0))
    return lines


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
