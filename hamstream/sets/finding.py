"""Weighs a file that differs from its entry: has it rotted, been edited, or is it a stranger?"""

import errno
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from bitarray import bitarray

from hamstream.codec import Buffer, bit_errors
from hamstream.disk.finding import (
    LOST_MTIME,
    Differences,
    Finding,
    Stamp,
    State,
    is_shifted,
    judge,
    judge_device,
    same_time,
)
from hamstream.disk.in_place import mtime_before_repair
from hamstream.report import Range
from hamstream.sets.checksums import Check
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.index import Entry
from hamstream.sets.tree import Tree


@dataclass(slots=True)
class EntryFinding(Finding):
    """A finding on one entry of a set, with where its damage lies."""

    entry: Entry
    """The entry as the set has it. For something new, it is as it was found."""
    name: str
    """Where it is now, or belongs."""
    member: int | None = None
    """Its number among the files that have data."""
    check: Check | None = None
    """How the file that has this name compares, if it is not intact."""
    error: OSError | None = None
    """What kept it from being read."""
    shifted_bytes: int = 0
    """The bytes in blocks that are right, but lie out of place."""
    holes: Sequence[Range] = ()
    """The ranges that are nowhere in the file."""
    flipped_bits: int = 0
    """The flips in blocks that have only a few."""
    rebuilt_bytes: int = 0
    """The bytes of all other holes."""
    successor: str | None = None
    """A new file that it may have been moved to and edited in, so that much of it is there."""

    @property
    def key(self) -> "FindingKey":
        return self.name, self.state

    @property
    def is_busy(self) -> bool:
        """Whether it changed or went while it was being read."""
        return self.error is not None and self.error.errno in (errno.EBUSY, errno.ENOENT)

    def adopt(self, verdict: Finding) -> None:
        self.state, self.why, self.doubt = verdict.state, verdict.why, verdict.doubt


FindingKey = tuple[str, State]
"""A name alone is not enough, since a new file may have the name of a missing one."""


_MOST_FLIPS_IN_A_BLOCK = BLOCK // 4
_SECOND = 10**9


@dataclass
class HoleComparison:
    """How the holes of one file differ from what belongs in them."""

    differences: Differences
    flipped_bits: int = 0
    lost_bytes: int = 0
    """The bytes of the blocks that are past counting in flips."""
    _seen_bytes: int = 0
    _wrong_bytes: int = 0

    def compare(self, found: bytes, right: Buffer) -> None:
        self.differences.compare(found, right)
        changes = bitarray(buffer=found) ^ bitarray(buffer=right[: len(found)])
        self._seen_bytes += len(right)
        self._wrong_bytes += len(right) - changes.tobytes().count(0)
        ours, theirs = memoryview(found), memoryview(right)
        for at in range(0, len(right), BLOCK):
            length = min(BLOCK, len(right) - at)
            place = slice(at, at + length)
            flips = bit_errors(ours[place], theirs[place]) if at + length <= len(found) else BLOCK
            if flips * BLOCK <= _MOST_FLIPS_IN_A_BLOCK * max(length, 8):
                self.flipped_bits += flips
            else:
                self.lost_bytes += length

    def note_beyond_repair(self, found: bytes, length: int) -> None:
        self.differences.note_beyond_repair(found)
        self.lost_bytes += length
        self._seen_bytes += length
        self._wrong_bytes += length

    def leave_a_likeness(self, size: int, found_size: int) -> bool:
        """Whether a file under another name is still the same file, though it may be cut short."""
        lost_tail = max(size - found_size, 0)
        is_half_right = 2 * (self._wrong_bytes - lost_tail) <= size - lost_tail
        return is_half_right and (self.spare_a_block(size) or self.differences.look_like_rot)

    def spare_a_block(self, size: int) -> bool:
        return self._seen_bytes < size


class IntactTimes:
    """The files that are intact. If their mtimes have moved, a moved mtime proves no edit."""

    def __init__(self, tree: Tree, intact: Iterable[tuple[Entry, Entry]], set_mtime: int) -> None:
        """`intact` gives each file as it was recorded, and as it was found."""
        self._tree, self._are_shifted = tree, False
        self._latest: int | None = None
        self._round_times = set[int]()
        kept, moved = Counter[str](), dict[str, list[int]]()
        for then, now in intact:
            folder = now.name.rpartition("/")[0]
            if now.mtime == then.mtime or same_time(now.mtime, then.mtime):
                kept[folder] += 1
            else:
                moved.setdefault(folder, []).append(now.mtime)
                is_another_zone = is_shifted(now.mtime, then.mtime)
            if not then.mtime % _SECOND:
                self._round_times.add(then.mtime)
        if sum(map(len, moved.values())) > kept.total():
            self._latest, self._are_shifted = max(map(max, moved.values())), is_another_zone
        self._copied = {
            name: max(times) for name, times in moved.items() if len(times) > kept[name]
        }
        """The latest mtime in each folder that has lost most of them."""
        self._surely_copied = {name for name in self._copied if len(moved[name]) > 1}
        self._set_mtime = None if kept or moved else set_mtime

    def is_stock_time(self, mtime: int) -> bool:
        """Whether many files were given this mtime, as in a release, so that it identifies none."""
        return mtime in self._round_times

    def judge(self, finding: EntryFinding, *, rotten_look: bool) -> Finding:
        entry, found = finding.entry, self._tree.entries[finding.name]
        size, mtime, path = found.size, found.mtime, self._tree.path(finding.name)
        if self._tree.is_device:
            is_worn = rotten_look or bool(finding.check and finding.check.unreadable)
            return judge_device(os.stat(path), rotten_look=is_worn)
        with suppress(OSError):
            mtime = mtime_before_repair(path, os.stat(path))
        witness, folder = self._latest, finding.name.rpartition("/")[0]
        if rotten_look and witness is None:
            witness = self._copied.get(folder)
        if self._are_shifted and is_shifted(mtime, entry.mtime):
            witness = mtime
        if rotten_look and self._set_mtime and entry.mtime < mtime <= self._set_mtime:
            witness = self._set_mtime  # an edit would be newer than the set
        is_copied = self._latest is not None and mtime <= self._latest + 2 * _SECOND
        if is_copied and size < entry.size and not same_time(mtime, entry.mtime):
            bad = finding.check.bad if finding.check else None
            if bad and bad.find(1) == size // BLOCK > 0:
                return Finding(
                    State.UNCLEAR, why="a copy that lost its mtime may have cut it short"
                )
        now, then = Stamp(size, mtime), Stamp(entry.size, entry.mtime)
        verdict = judge(now, then, rotten_look=rotten_look, parity_mtime=witness)
        if folder in self._surely_copied:
            verdict.doubt = verdict.doubt or LOST_MTIME
        return verdict
