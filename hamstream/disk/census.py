"""Counts the files of each folder, and how many of them have changed.

A person changes a few files in a day. A dead disk, a bad copy or ransomware changes many at once.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set

_FEW = 5
_SHARE_OF_ALL = 20  # a pool's dead disk takes a few files from every folder


def count_by_folder(names: Iterable[str]) -> Counter[str]:
    """How many of these lie in each folder, at any depth. The top one is ''."""
    return with_those_below(Counter(name.rpartition("/")[0] for name in names))


def with_those_below(counts: Mapping[str, int]) -> Counter[str]:
    totals = Counter[str]()
    for folder, count in counts.items():
        for above in folder, *folders_above(folder):
            totals[above] += count
    return totals


def folders_above(name: str) -> Iterator[str]:
    while name:
        yield (name := name.rpartition("/")[0])


def mostly_changed(changed: Mapping[str, int], held: Mapping[str, int]) -> set[str]:
    """The folders in which most files have changed, if those are more than a few, or are all."""
    return {
        folder
        for folder, count in changed.items()
        if (count > _FEW and 2 * count > held[folder])
        or (3 if folder else 1) < count == held[folder]
    }


def widely_changed(changed: Mapping[str, int], held: Mapping[str, int]) -> set[str]:
    """The folders in which more has changed than is ordinary."""
    count = changed.get("", 0)
    is_widespread = count > _FEW and _SHARE_OF_ALL * count > held[""]
    return mostly_changed(changed, held) | ({""} if is_widespread else set())


def lies_in(name: str, folders: Set[str]) -> bool:
    return bool(folders) and not folders.isdisjoint(folders_above(name))
