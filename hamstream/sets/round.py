"""The round that scrubs make: the files of the base, its parity, and then the journal."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from hamstream.sets.checksums import BUNDLE, FileToCheck
from hamstream.sets.format.blocks import BLOCK, blocks_in
from hamstream.sets.format.notes import BASE, Position
from hamstream.sets.setfile import SetFile


class Stretch(NamedTuple):
    """What lies at one place of the round. Identical files in the journal share theirs."""

    record: int
    start: int
    size: int
    owners: list[tuple[str, int | None]]
    """Each name, with its member if it has checksums."""


class Piece(NamedTuple):
    end: Position
    parts: list[FileToCheck]
    """Under their recorded names."""


def length_of_round(stored: SetFile) -> int:
    copies = sum(file.length_to_check for file in stored.journal.data.values())
    return stored.listing.data_bytes + stored.shape.parity_bytes + copies


def pieces_from(stored: SetFile, start: Position, quota: int) -> Iterator[Piece]:
    """As many as hold `quota` bytes, within one lap. The end of a lap is a piece of nothing."""
    for lap in start.lap, start.lap + 1:
        for record, first, size, owners in _stretches(stored):
            at, end = 0, size
            if (lap, record) <= start[:2]:
                at = start.offset - first if record == start.record else size
            elif lap > start.lap and record >= start.record:
                end = min(start.offset - first, size) if record == start.record else 0
            at = max(at - at % BLOCK if at < size else at, 0)
            while at < end:
                if quota <= 0:
                    return
                stop = min(at + min(BUNDLE, blocks_in(quota) * BLOCK), blocks_in(end) * BLOCK, size)
                parts = [FileToCheck(name, stop, member, at) for name, member in owners]
                yield Piece(Position(lap, record, first + stop), parts)
                quota, at = quota - (stop - at) * len(owners), stop
        if lap == start.lap:
            yield Piece(Position(lap + 1, 0, 0), [])


def _stretches(stored: SetFile) -> Iterator[Stretch]:
    listing, layout = stored.listing, stored.listing.layout
    names = {member: name for name, member in listing.members.items()} | {layout.parity: BASE}
    for member in filter(names.__contains__, range(layout.parity + 1)):
        yield Stretch(
            0, layout.first_blocks[member] * BLOCK, layout.sizes[member], [(names[member], member)]
        )
    files = defaultdict[int, dict[int, Stretch]](dict)
    for name, member in listing.journalled():
        if copy := listing.copies.get(listing.content(member)):
            stretch = Stretch(
                copy.file.record, copy.file.length + copy.offset, layout.sizes[member], []
            )
            files[stretch.record].setdefault(stretch.start, stretch).owners.append((name, member))
    for number, file in stored.journal.data.items():
        yield Stretch(number, 0, file.length_to_check, [(f"{BASE}{number}", None)])
        yield from sorted(files[number].values())
