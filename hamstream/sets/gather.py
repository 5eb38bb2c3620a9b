"""Finds as much of each member as there is, before any parity is spent on it."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress

from hamstream.disk.source import changed_error, has_changed
from hamstream.report import Range
from hamstream.sets.budget import Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.contents import Contents
from hamstream.sets.examination import Examination, SetHealth
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.notes import BASE
from hamstream.sets.journal.streams import DataFile
from hamstream.sets.listing import Listing
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree


def contents_for(stored: SetFile, listing: Listing, tree: Tree, *, is_whole: bool) -> Contents:
    """Each member lies under its name for a start. A place that starts with / is in the set."""
    parity, places = listing.layout.parity, list[str | None]([None] * len(listing.layout.sizes))
    for name, member in listing.members.items():
        places[member] = name
    places[parity] = BASE

    def read(place: str, offset: int, length: int) -> bytes:
        if place == BASE:
            return stored.read_parity(offset, length)
        if place.startswith(BASE):
            copy = listing.copies[listing.content(int(place.removeprefix(BASE)))]
            return stored.reader.read(copy, offset, length)
        with suppress(*[] if is_whole else [OSError]):  # it is unchecked, so this is one more hole
            return tree.read(place, offset, length)[0]
        return b""

    return Contents(listing.layout, places, read)


def check_set(stored: SetFile, contents: Contents, budget: Budget) -> SetHealth:
    """Read all of the base and the journal."""
    layout, member = stored.catalog.layout, stored.catalog.layout.parity
    parity = FileToCheck(BASE, layout.sizes[member], member)
    if (check := _check_own(stored, [parity], budget, "checking the set").get(parity, Check())).bad:
        contents.bad[slice(*layout.block_range(member))] = check.bad
        contents.realign(member, stored.catalog, stored.other_views)
    lost = sum(length for _, length in contents.bad_ranges(member))
    is_sound = not lost and member not in contents.shifted and stored.has_flawless_pages()
    unreadable = max(check.unreadable, stored.source.unreadable)
    damaged = check_copies(stored, stored.journal.data.values(), budget)
    if (damaged or stored.journal.loss) and has_changed(stored.path, stored.source.stat):
        raise changed_error(stored.path)  # a checkpoint has cleared the journal meanwhile
    return SetHealth(not is_sound or bool(unreadable), lost, unreadable, damaged)


def check_copies(stored: SetFile, files: Iterable[DataFile], budget: Budget) -> frozenset[int]:
    """The records among these whose copies are not flawless."""
    records = {FileToCheck(f"{BASE}{one.record}", one.length_to_check, None): one for one in files}
    checks = _check_own(stored, [*records], budget, "checking the journal") if records else {}
    return frozenset(records[one].record for one, check in checks.items() if check.unreadable)


def _check_own(
    stored: SetFile, parts: list[FileToCheck], budget: Budget, doing: str
) -> dict[FileToCheck, Check]:
    checks = check_files(stored.listing, parts, stored.read_own, budget, doing)
    for error in filter(None, (check.error for check in checks.values())):
        raise error
    return checks


def gather_files(found: Examination, *, realigns: bool = True) -> None:
    """For the entries that were compared."""
    contents, listing = found.contents, found.listing
    copies = found.matching.copies(one.member for one in found.harmed if one.member is not None)
    twins = defaultdict[tuple[int, int], list[int]](list)
    for finding in found.matching.findings.values():
        if (member := finding.member) is None:
            continue
        contents.places[member] = finding.name
        if finding.is_harmed:
            _find_holes(found, finding, member, realigns=realigns and listing.is_in_base(member))
            if not _take_a_copy(found, member, copies) and listing.is_in_base(member):
                twins[listing.content(member)].append(member)
                contents.wanted.add(member)
    for members in twins.values():
        contents.share_the_best(members)


def gather_the_rest(found: Examination, needed: Collection[int], *, is_whole: bool) -> None:
    """For the other members of the base: known holes, and files that were not compared.

    Those are taken on trust unless they are `needed`, since the result must pass its hash.
    """
    contents, listing, there = found.contents, found.listing, found.tree.entries
    contents.wanted.update(needed)
    compared = () if is_whole else {listing.members.get(one.name) for one in found.matching.entries}
    others = listing.holes if is_whole else range(listing.layout.parity)
    copies, subjects = found.matching.copies(listing.holes if is_whole else ()), []
    for member in (one for one in others if one not in compared):
        name = listing.elsewhere.get(member, contents.places[member])
        size = contents.layout.sizes[member]
        is_checked = is_whole or member in needed
        if not is_checked and name in there and there[name].size == size:
            contents.places[member] = name
        elif not _take_a_copy(found, member, copies):
            contents.lose(member)
            name = listing.name_in_base(member) if name is None else name
            if is_checked and name in there and there[name].size:  # much may be as it was
                subjects.append(FileToCheck(name, size, member))
    checks = check_files(listing, subjects, found.tree.read, found.budget, "checking edited files")
    for (name, _, hole, _), check in checks.items():
        if hole is not None and not check.error and not (check.bad and check.bad.all()):
            contents.take_from(hole, name)
            contents.bad[slice(*contents.layout.block_range(hole))] = check.bad or 0


def _take_a_copy(found: Examination, member: int, files: Mapping[Hashable, str]) -> bool:
    """Read a member from an identical file or from the journal, if either has it.

    If the base has it too, a copy that is past correcting must not stand in the way of that.
    """
    content, listing = found.listing.content(member), found.listing
    copy = listing.copies.get(content)
    is_suspect = member in found.contents.wanted or (
        copy and copy.file.record in found.health.damaged_copies and listing.is_in_base(member)
    )
    if content in files:
        found.contents.take_from(member, files[content])
    elif copy and (not is_suspect or listing.reader.holds(copy, content)):
        found.contents.take_from(member, f"{BASE}{member}")
    else:
        return False
    return True


def _find_holes(found: Examination, finding: EntryFinding, member: int, *, realigns: bool) -> None:
    contents, check, size = found.contents, finding.check, finding.entry.size
    blocks, borrowed = slice(*found.layout.block_range(member)), list[Range]()
    if check is None:
        contents.lose(member)
    elif check.bad:
        contents.bad[blocks] = check.bad
        growth = found.tree.entries[finding.name].size - size
        if realigns:
            contents.realign(member, found.stored.catalog, [growth])
        for first, stop, shift in contents.shifted.get(member, ()):
            run = Range(first * BLOCK, min(stop * BLOCK, size) - first * BLOCK)
            start = (run.offset + shift) // BLOCK
            # In data that repeats, a lost block is found again where that is still in its place.
            if growth or check.bad.count(1, start, start + stop - first + 1) > 2:
                finding.shifted_bytes += run.length
            else:
                borrowed.append(run)
    finding.holes = sorted([*map(Range._make, contents.bad_ranges(member)), *borrowed])
