"""What the notes know of damage, as far as that still holds, and what it leaves of the margin."""

from collections.abc import Iterable, Mapping

from hamstream.report import Range
from hamstream.sets.format.bands import Hole, holes_of, outlook_for, whole_holes
from hamstream.sets.format.layout import Layout
from hamstream.sets.format.notes import BASE, Damage, Harm
from hamstream.sets.format.record import Content
from hamstream.sets.listing import Listing
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree

JOURNAL = f"{BASE}0"
"""Stands for the journal as a whole."""
MISSING = -1
"""In the place of a stamp."""


def known_damage(stored: SetFile, tree: Tree) -> dict[str, Damage]:
    """A note ends with the version that it is about, or when a missing or held file changes."""
    journal, listing = stored.journal, stored.listing

    def holds(name: str, damage: Damage) -> bool:
        if name.startswith(BASE):
            parts = [BASE, *(f"{BASE}{number}" for number in journal.data)]
            return name in parts or (name == JOURNAL and bool(journal.harm()))
        version, there = listing.version(name), tree.entries.get(name)
        is_seen_by_a_walk = Harm.HELD in damage.harm or damage.stamp == MISSING
        if is_seen_by_a_walk and damage.stamp != stamp_in(tree, name):
            return False
        return damage.digest == (version.digest if version else 0) and bool(version or there)

    return {name: one for name, one in journal.notes.damage.items() if holds(name, one)}


def stamp_in(tree: Tree, name: str) -> int:
    return tree.stamps.get(name, 0) if name in tree.entries else MISSING


def damage_to(
    listing: Listing, tree: Tree, name: str, harm: Harm, holes: Iterable[Range] = ()
) -> Damage:
    version = listing.version(name)
    return Damage(harm, version.digest if version else 0, stamp_in(tree, name), tuple(holes))


def damaged_copies(damage: Iterable[str]) -> set[int]:
    return {
        int(name[1:]) for name in damage if name.startswith(BASE) and name not in (BASE, JOURNAL)
    }


def holes_from(
    listing: Listing, damage: Mapping[str, Damage], gone: Iterable[int] = ()
) -> list[Hole]:
    """The known holes, the members that are `gone` besides, and the damage."""
    layout, holes = listing.layout, list[Hole]()
    whole = {*listing.holes, *gone} - listing.copied_holes(damaged_copies(damage))
    for name, one in damage.items():
        member = layout.parity if name == BASE else listing.members.get(name)
        if member is None or member > layout.parity or member in whole:
            continue
        size = layout.sizes[member]
        if Harm.HELD in one.harm or one.stamp == MISSING:
            whole.add(member)
        else:
            holes += holes_of(
                layout,
                member,
                ((at, min(length, size - at)) for at, length in one.holes if at < size),
            )
    return holes + whole_holes(layout, whole)


def beyond_repair(stored: SetFile, damage: Mapping[str, Damage]) -> set[str]:
    """By the places of the holes alone. A twin, or the correcting of flips, may save more."""
    listing = stored.listing
    lost = _undetermined(listing.layout, holes_from(listing, damage))
    for member in (member for name, member in listing.journalled() if name in damage):
        copy = listing.copies.get(content := listing.content(member))
        if not (copy and stored.reader.holds(copy, content)):
            lost.add(member)
    return {name for name in damage if listing.members.get(name) in lost}


def lost_contents(stored: SetFile, contents: set[Content]) -> set[Content]:
    """Those that have no copy, and that the base lacks or is known not to rebuild."""
    listing, journal = stored.listing, stored.journal
    absent, layout = journal.absent_copies(), listing.layout
    copies = journal.locate(contents)
    if not (lost := contents - {one for one in copies if copies[one].file.record not in absent}):
        return lost
    sizes, out_of_reach = {size for size, _ in lost}, _undetermined(layout, holes_from(listing, {}))
    likely = (member for member, size in enumerate(layout.sizes[: layout.parity]) if size in sizes)
    return lost - {listing.content(member) for member in likely if member not in out_of_reach}


def _undetermined(layout: Layout, holes: list[Hole]) -> set[int]:
    """The members that cannot be rebuilt, with these holes."""
    if not holes:
        return set()
    width, lost = layout.shape.row_bytes, outlook_for(layout, holes).lost
    spans = ((row * width + start, row * width + stop) for row, start, stop in lost)
    return {piece[0] for span in spans for piece in layout.pieces(*span)}
