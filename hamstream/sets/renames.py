"""Works out which files were renamed, from what they hold and when they were written."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from os.path import basename

from hamstream.disk.finding import same_time
from hamstream.sets.format.index import Entry

Content = Hashable
"""Equal for files, or for links, that hold the same."""
Samples = Callable[[Entry], Iterable[Hashable]]
"""Gives the checksums of a few blocks of a file, each with its place."""

_MOST_SHARERS = 8  # a block that is in more files than this says nothing


def find_moves(
    sought: Mapping[str, tuple[Entry, Content]],
    strays: Mapping[str, tuple[Entry, Content | None]],
    recorded_samples: Samples,
    found_samples: Samples,
    are_alike: Callable[[str, str], bool],
) -> dict[str, str]:
    """The new name of each entry that has one.

    `sought` are the entries that are not intact under their own names, and `strays` is whatever
    lies in the folder and is no intact entry. A move that is not exact is only a guess, for the
    caller to confirm. `are_alike` says whether rot could have made one file into another.
    """
    moves: dict[str, str] = {}
    # Whatever has lost its name comes first: a file that still has one may only be damaged.
    entries = sorted((entry for entry, _ in sought.values()), key=lambda one: one.name in strays)

    def pair(wanting: Iterable[Entry], key: Callable[[Entry, Content | None], Hashable]) -> None:
        free, taken = defaultdict[Hashable, list[str]](list), set(moves.values())
        for name, stray in reversed(list(strays.items())):
            if name not in taken:
                free[key(*stray)].append(name)
        for entry in wanting:
            names = free.get(key(*sought[entry.name]))
            if names and entry.name not in moves and names[-1] != entry.name:
                moves[entry.name] = names.pop()

    pair(entries, lambda entry, content: (content, entry.mtime, basename(entry.name)))
    pair(entries, lambda entry, content: (content, entry.mtime))
    # Empty files are all alike, so only their times can tell. So are folders, but for their names.
    entries = [entry for entry in entries if entry.size or not entry.is_file]
    pair(entries, lambda entry, content: (content, basename(entry.name)))
    pair([entry for entry in entries if not entry.is_folder], lambda _, content: content)

    _prefer_the_rotten(moves, sought, strays)
    taken = set(moves.values())
    harmed = [one for one in entries if one.size and one.name not in moves]
    nameless = [one for one in harmed if one.name not in strays or one.name in taken]
    # Those whose names a new file may have taken, as when a log is rotated.
    replaced = [one for one in harmed if one.name in strays and one.name not in taken]
    replaced = [one for one in replaced if not same_time(strays[one.name][0].mtime, one.mtime)]
    pair(nameless, lambda entry, _: (entry.size, entry.mtime, basename(entry.name)))
    if wanting := [one for one in nameless + replaced if one.name not in moves]:
        taken = set(moves.values())
        free = [stray for name, (stray, _) in strays.items() if stray.size and name not in taken]
        moves |= _by_shared_blocks(wanting, free, recorded_samples, found_samples)
    pair(nameless + replaced, lambda entry, _: (entry.size, entry.mtime))
    pair(nameless, lambda entry, _: (entry.size > 0, entry.mtime, basename(entry.name)))
    pair(nameless, lambda entry, _: (entry.size, basename(entry.name)))
    pair(nameless, lambda entry, _: (entry.size > 0, entry.mtime))
    pair(nameless, lambda entry, _: entry.size)
    for ring in _rings_in(moves):  # no name has come or gone, so only their bytes are evidence
        if any(are_alike(name, moves[name]) for name in ring):
            for name in ring:
                del moves[name]
    return _believable(moves, sought, strays)


def _prefer_the_rotten(
    moves: dict[str, str],
    sought: Mapping[str, tuple[Entry, Content]],
    strays: Mapping[str, tuple[Entry, Content | None]],
) -> None:
    """A sound copy must not hide that the file itself has moved and rotted."""
    taken = set(moves.values())
    left = (one for name, (one, _) in strays.items() if name not in taken and one.size)
    free = {(one.size, one.mtime): one.name for one in left if one.mtime % 10**9}
    for name in moves:
        entry, content = sought[name]
        other = free.pop((entry.size, entry.mtime), name)
        if other != name and strays[other][1] != content:
            moves[name] = other


def _rings_in(moves: Mapping[str, str]) -> list[list[str]]:
    """The groups of names that have only changed places with each other."""
    rings, left = [], dict(moves)
    while left:
        first, name = left.popitem()
        ring = [first]
        while name in left:
            ring.append(name)
            name = left.pop(name)
        if name == first:
            rings.append(ring)
    return rings


def find_respellings(
    sought: Iterable[str], there: Mapping[str, Entry], is_found: Callable[[str], bool]
) -> dict[str, str]:
    """Where each name belongs now, if a disk has respelled it or a folder above it.

    A Mac respells accents. A name that differs in case is the same only if `is_found` by it.
    `sought` has every folder before what it holds.
    """
    homes, absent = dict[str, str](), [name for name in sought if name not in there]
    spellings = {_folded(name): name for name in there} if absent else {}
    for name in absent:
        folder, _, last = name.rpartition("/")
        home = f"{homes[folder]}/{last}" if folder in homes else name
        if home not in there and (twin := spellings.get(_folded(home))):
            is_same = unicodedata.normalize("NFC", twin) == unicodedata.normalize("NFC", home)
            home = twin if is_same or is_found(home) else home
        if home != name:
            homes[name] = home
    return homes


def _folded(name: str) -> str:
    return name.lower() if name.isascii() else unicodedata.normalize("NFC", name).casefold()


def _by_shared_blocks(
    wanting: list[Entry], free: list[Entry], recorded_samples: Samples, found_samples: Samples
) -> dict[str, str]:
    owners = defaultdict[Hashable, list[Entry]](list)
    for entry in wanting if free else ():
        for sample in recorded_samples(entry):
            owners[sample].append(entry)
    offers = []
    for stray in free:
        sharers = (owners.get(sample, []) for sample in found_samples(stray))
        shared = Counter(one for some in sharers if len(some) <= _MOST_SHARERS for one in some)
        offers += [
            (count, same_time(stray.mtime, entry.mtime), entry.name, stray.name)
            for entry, count in shared.items()
        ]
    moves, taken = dict[str, str](), set[str]()
    for *_, old, new in sorted(offers, reverse=True):
        if old not in moves and new not in taken:
            moves[old] = new
            taken.add(new)
    return {old: new for old, new in moves.items() if old != new}


def _believable(
    moves: dict[str, str],
    sought: Mapping[str, tuple[Entry, Content]],
    strays: Mapping[str, tuple[Entry, Content | None]],
) -> dict[str, str]:
    """Leave out the moves that would explain away rot, or that a mere copy would mimic."""
    movers = {new: old for old, new in moves.items()}

    def holds(old: str, new: str) -> bool:
        (entry, content), (found, found_content) = sought[old], strays[new]
        kept_time = same_time(found.mtime, entry.mtime)
        is_vacated = old not in strays or old in movers
        is_replaced = not is_vacated and not same_time(strays[old][0].mtime, entry.mtime)
        if not (is_vacated or (is_replaced and kept_time)):
            return False
        if new not in sought:
            return True
        if same_time(found.mtime, sought[new][0].mtime) and not kept_time:  # it has not moved
            return False
        if new in moves:
            return True
        # It was moved over another file, unless that one has only rotted.
        is_exact = entry.size > 0 and content == found_content
        return kept_time and (is_exact or not same_time(found.mtime, sought[new][0].mtime))

    doubted = list(moves)
    while doubted:
        old = doubted.pop()
        if old in moves and not holds(old, moves[old]):
            del movers[new := moves.pop(old)]
            doubted += [new, *([movers[old]] if old in movers else [])]
    return moves
