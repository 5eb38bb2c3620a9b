"""Files of one size and one mtime, as from a zip. A walk cannot see one take another's name."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

from hamstream.sets.format.blocks import digest_of
from hamstream.sets.format.index import Entry
from hamstream.sets.listing import Listing
from hamstream.sets.tree import Tree


def groups_like(listing: Listing, entries: Iterable[Entry]) -> list[list[Entry]]:
    """Each group of lookalikes that one of these is in."""
    if not (looks := {(one.size, one.mtime) for one in entries if one.size}):
        return []
    sizes, groups = {size for size, _ in looks}, defaultdict[tuple[int, int], list[Entry]](list)
    for one in listing.entries.values():
        if one.size in sizes and (one.size, one.mtime) in looks:
            groups[one.size, one.mtime].append(one)
    return [group for group in groups.values() if len(group) > 1]


def maybe_replaced(
    listing: Listing, tree: Tree, changed: Iterable[Entry], since: int
) -> Iterator[Entry]:
    """The lookalikes that one of the `changed` may have been moved over, as a move sets a ctime."""
    for group in groups_like(listing, changed):
        for one in group:
            with suppress(OSError):
                if os.lstat(tree.path(one.name)).st_ctime_ns >= since:
                    yield one


def replaced(listing: Listing, tree: Tree, entries: Iterable[Entry]) -> Iterator[str]:
    """The names of those that hold exactly what a lookalike no longer does. That is no rot."""

    @cache
    def found_in(name: str) -> int | None:
        with suppress(OSError):
            return digest_of(tree.chunks(name)) if name in tree.stamps else None
        return None

    asked = set(entries)
    for group in groups_like(listing, asked):
        owners = defaultdict[int | None, set[str]](set)
        for one in group:
            owners[listing.digests[listing.members[one.name]]].add(one.name)
        for name in (one.name for one in group if one in asked):
            former = owners[digest := found_in(name)]
            if name not in former and any(found_in(other) != digest for other in former):
                yield name
