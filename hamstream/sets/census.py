"""What has become of each folder's files, which can show an accident that no one file does."""

from collections import Counter
from collections.abc import Iterable, Iterator

from hamstream.disk.census import (
    count_by_folder,
    lies_in,
    mostly_changed,
    widely_changed,
    with_those_below,
)
from hamstream.disk.finding import State, is_shifted, same_time
from hamstream.sets.examination import Examination
from hamstream.sets.finding import EntryFinding
from hamstream.sets.format.index import Entry
from hamstream.units import counted

_MOST_REPLACED = 2  # so many files, such as dumps, may give way to new ones as all of a folder


class Census:
    """What has become of each folder's files. Only files that had data count."""

    def __init__(self, found: Examination, changes: list[EntryFinding]) -> None:
        self._found, self._tree, self._changes = found, found.tree, changes
        old = [one for one in changes if one.member is not None]
        self._held = count_by_folder(found.listing.members)
        self._gone = count_by_folder(one.entry.name for one in old if one.state == State.MISSING)
        self._moved = count_by_folder(one.entry.name for one in old if one.renamed_from)
        self._emptied = self._find_emptied()
        altered = (one.entry.name for one in old if one.is_harmed and not one.is_slight)
        self._altered = count_by_folder(one for one in altered if not lies_in(one, self._emptied))

    def doubts(self) -> Iterator[str]:
        path, held = self._tree.path, self._held
        for folder in _topmost(self._emptied):
            files = counted(self._gone[folder], "file")
            yield f"{path(folder)}: forgotten, with {files}; if it is a disk, is that mounted?"
        for folder in _topmost(widely_changed(self._altered, held)):
            share = f"{self._altered[folder]:,} of its {counted(held[folder], 'file')}"
            yield f"{path(folder)}: {share} have been rewritten or deleted at once"
        restamped = count_by_folder(
            then.name
            for then, now in self._found.matching.intact_files()
            if not (same_time(now.mtime, then.mtime) or is_shifted(now.mtime, then.mtime))
        )
        for folder in _topmost(mostly_changed(restamped, held)):
            files = counted(restamped[folder], "file")
            yield f"{path(folder)}: {files} have lost their mtimes, so rot could pass for an edit"

    def remarks(self) -> Iterator[str]:
        found, gone = self._found, (one for one in self._changes if one.state == State.MISSING)
        for folder in _topmost({one.entry.name for one in gone if one.entry.is_folder}):
            if not lies_in(f"{folder}/", self._emptied):
                yield f"{self._tree.path(folder)}: the folder is gone, and is forgotten"
        if count := sum(one.entry.is_file for one in found.harmed if found.passes_over(one)):
            yield f"{found.stored.path}: no longer holds {counted(count, 'file')}, now left out"

    def mount_points(self) -> set[str]:
        """The folders that are still there, and have lost all of many files."""
        return {
            folder
            for folder in self._emptied
            if (there := self._tree.entries.get(folder))
            and there.is_folder
            and self._gone[folder] > _MOST_REPLACED
            and not self._moved[folder]
        }

    def _find_emptied(self) -> set[str]:
        """The folders that have lost files, and kept none. A stray may lie on a mount point."""
        if not self._gone:
            return set()
        lost = _bytes_by_folder(one.entry for one in self._changes if one.state == State.MISSING)
        there = _bytes_by_folder(self._tree.entries.values())
        return {
            folder
            for folder, count in self._gone.items()
            if count + self._moved[folder] == self._held[folder]
            and (count > _MOST_REPLACED or 2 * there[folder] < lost[folder])
        }


def _topmost(folders: set[str]) -> list[str]:
    return sorted(folder for folder in folders if not lies_in(folder, folders))


def _bytes_by_folder(entries: Iterable[Entry]) -> Counter[str]:
    sizes = Counter[str]()
    for entry in entries:
        sizes[entry.name.rpartition("/")[0]] += entry.size
    return with_those_below(sizes)
