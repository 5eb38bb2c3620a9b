"""What differs between a folder and its listing by sizes and times, and what is taken of that."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from itertools import chain

from hamstream.disk.census import folders_above, lies_in
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.index import Entry, says_the_same
from hamstream.sets.format.record import Version, Versions, well_formed
from hamstream.sets.listing import Listing
from hamstream.sets.tree import Tree

_Side = Callable[[str], Version | None]


class Update:
    def __init__(self, listing: Listing, tree: Tree) -> None:
        self.listing, self.tree, there = listing, tree, tree.entries
        compared = () if there is listing.entries else listing.entries.items()
        self.old = {
            name: entry
            for name, entry in compared
            if (now := there.get(name)) is not entry and not says_the_same(now, entry)
        }
        """The entries that are gone or have changed, as they were."""
        is_any_added = len(there) > len(listing.entries) - sum(one not in there for one in self.old)
        names = (one for one in there if one not in listing.entries) if is_any_added else ()
        self.new = {name: there[name] for name in chain(self.old, names) if name in there}
        """Those that have come or changed, as they are."""
        self.digests: dict[str, int] = {}
        """Of the new ones, as far as they are known."""
        self.successors: dict[str, str] = {}
        """The new name of each file that seems to have been both moved and edited."""
        self.left: set[str] = set()
        """The names that stay as the listing has them, whatever has become of them."""

    def leave(self, name: str) -> None:
        self.left.add(name)
        if name not in self.listing.entries:
            return
        for above in folders_above(name):
            if not ((there := self.tree.entries.get(above)) and there.is_folder):
                self.left.add(above)

    def note_successors(self, changes: Iterable[EntryFinding]) -> None:
        self.successors = {one.entry.name: one.successor for one in changes if one.successor}

    def learn(self, name: str, digest: int) -> None:
        """Take note of a file's digest, which can show a change that its size and time hide."""
        if name not in self.new and (old := self.listing.version(name)) and old.digest != digest:
            self.old[name], self.new[name] = old.entry, self.tree.entries[name]
        if name in self.new:
            self.digests[name] = digest

    @property
    def taken(self) -> set[str]:
        """Nothing is put where a file that is left has the name of its folder."""
        known = self.listing.entries
        in_the_way = {one for one in self.left if not (one in known and known[one].is_folder)}
        names = (self.old.keys() | self.new.keys()) - self.left
        return {name for name in names if not lies_in(name, in_the_way)}

    def unread(self) -> list[Entry]:
        """The files whose content is new, in the order of the walk."""
        names = self.taken - self.digests.keys()
        entries = (self.new[name] for name in names if name in self.new)
        return sorted(
            (one for one in entries if one.size), key=lambda one: one.name.rpartition("/")
        )

    def new_holes(self) -> list[int]:
        """The members that it leaves without a file."""
        taken, listing, holes = self.taken, self.listing, list[int]()
        moved = Counter(self.digests[name] for name in taken & self.digests.keys())
        for member in (listing.members[name] for name in taken & listing.members.keys()):
            moved[digest := listing.digests[member]] -= 1
            if moved[digest] < 0:
                holes.append(member)
        return holes

    @cached_property
    def likely_moves(self) -> dict[str, str]:
        """The new name of each entry, where its size and time are met again under another."""

        def look(entry: Entry) -> tuple[int, int, str]:
            return entry.size, entry.mtime, entry.target

        arrived, moves = defaultdict[Hashable, list[str]](list), {}
        for entry in reversed(self.new.values()):
            old = self.old.get(entry.name)
            if not (entry.is_folder or (old and look(old) == look(entry))):
                arrived[look(entry)].append(entry.name)
        for name, entry in self.old.items():
            is_vacated = name not in self.new or look(self.new[name]) != look(entry)
            if is_vacated and not entry.is_folder and (names := arrived.get(look(entry))):
                moves[name] = names.pop()
        return moves

    def sides(self, *, with_left: bool = False) -> tuple[Versions, Versions]:
        """The versions before and after, for a record."""
        taken = self.taken

        def after(name: str) -> Version | None:
            there = self.tree.entries.get(name)
            if name in taken or (name not in self.left and there and there.is_folder):
                return there and Version(there, self.digests[name] if there.size else 0)
            return self.listing.version(name)

        return sides_of(taken | self.left if with_left else taken, self.listing.version, after)


def sides_of(names: Iterable[str], before: _Side, after: _Side) -> tuple[Versions, Versions]:
    """What each of two sides has under these names, and under the folders above them."""
    named = sorted({"", *(one for name in names for one in (name, *folders_above(name)))})

    def versions(side: _Side) -> Versions:
        found = {name: one for name in named if (one := side(name))}
        entries = well_formed(one.entry for one in found.values())
        return {entry.name: found[entry.name] for entry in entries}

    return versions(before), versions(after)
