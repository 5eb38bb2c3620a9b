"""What is found of one file, and how an edit is told from rot.

Sets, sidecars and `.ham` files all judge by `judge`. A set first adds what its other files show of
copies and clocks (sets/finding.py). No judgement is sure: an editor can keep the mtime, and a copy
or a clock can move it. That is why a repair keeps an undo record, and why a case that is unclear is
refused both ways.
"""

import os
import re
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto
from itertools import starmap
from typing import NamedTuple

from bitarray import bitarray

from hamstream.codec import Buffer, bit_errors
from hamstream.container.seal import storable_mtime
from hamstream.system.files import is_read_only
from hamstream.units import format_size

_SECOND = 10**9
# File systems and archive formats keep times only this finely, and may round either way.
_CLOCK_STEPS = (10**6, 10**7, _SECOND, 2 * _SECOND)
# FAT keeps local time, so daylight saving or another zone moves it by quarters of an hour.
_ZONE_STEP, _WIDEST_SHIFT = 900 * _SECOND, 26 * 3600 * _SECOND
_DAY = 24 * 3600 * _SECOND
_SECTOR, _BLOCK = 512, 4096
_CLOSELY_SEEN = 4 << 20  # enough to tell, and looking closely is slow
_TINY = 512  # rot seldom finds so few bytes, while a counter or a date changes by single bits
_LARGE = 256 << 10
_MOST_RETYPED = 16
# A piece of UTF-8, which may be cut at either end.
_TEXT = re.compile(rb"[\x80-\xbf]{0,3}([\t\n\r -~]|[\xc2-\xf4]([\x80-\xbf]{1,3}|\Z))*")
_BLANKS = bytes(_SECTOR), b"\xff" * _SECTOR
_MOST_FLIPS_IN_A_BYTE = 1.2
_FEWEST_WIPED = 64
LOST_MTIME = "a copy has lost its mtime"


class State(Flag):
    INTACT = auto()
    NEW = auto()
    MISSING = auto()
    ROTTEN = auto()
    EDITED = auto()
    UNCLEAR = auto()
    """It is rotten or edited. `repair` takes it for an edit, and `protect` for rot."""
    UNREAD = auto()
    """It could not be opened, so nothing is known of it."""


@dataclass(slots=True)
class Finding:
    """How a file stands to its parity. The table in rules.py says what follows from that."""

    state: State
    _: KW_ONLY
    why: str = ""
    """The evidence for the state, or what kept the file from being read."""
    is_lost: bool = False
    """The parity cannot give back all that it was made from."""
    parity_is_damaged: bool = False
    looks_rotten: bool = False
    """The file differs in lone bits or wiped sectors, whatever its mtime says."""
    doubt: str = "it may have rotted"
    """Why an edit or a deletion may be an accident. Only evidence to the contrary clears it."""
    is_slight: bool = False
    """The file has only been added to, or a few characters of its text have been retyped."""
    is_unrelated: bool = False
    """Most of the file is neither as the parity has it, nor can be made so."""
    is_stranger: bool = False
    """The parity could rebuild the file, but only by replacing most of it with other content."""
    is_emptied: bool = False
    may_be_removed: bool = False
    """It is missing, but a part of the journal that is lost may have said that this was meant."""
    renamed_from: str | None = None
    suspect: str | None = None
    """A new file that may be this one, renamed and rotted past knowing."""
    outdated_by: str | None = None
    """A file that has changed since, and whose meaning would change if this one came back."""

    @property
    def is_harmed(self) -> bool:
        return self.state not in (State.INTACT, State.NEW)

    @property
    def may_be_edited(self) -> bool:
        return self.state in (State.EDITED, State.UNCLEAR)

    @property
    def is_related(self) -> bool:
        return not (self.is_unrelated or self.is_stranger)

    @property
    def is_ordinary(self) -> bool:
        return not self.doubt

    def weigh_edit(self, old_size: int, differences: "Differences") -> None:
        """Settle the doubt about an edit, which `judge` has so far drawn from its mtime alone."""
        size, is_same = differences.size, differences.are_none
        is_retyped = differences.are_retyped and size == old_size
        if size >= old_size and is_same:
            self.doubt = ""
        elif not size or (old_size >= _LARGE and 100 * size < old_size):
            self.doubt, self.is_emptied = f"it has been {'nearly ' if size else ''}emptied", True
        elif is_same and may_be_cut(size, old_size):
            self.doubt = "it has been cut short"
        elif differences.hide_wiped_sectors:
            self.doubt = "some of its sectors have been wiped"
        elif differences.look_like_rot and not (is_retyped or old_size <= _TINY):
            self.doubt = "it may have rotted"
        self.is_slight = self.is_ordinary and (is_retyped or (is_same and size >= old_size))

    def doubt_among_many(self) -> None:
        """An edit that would be ordinary alone is not, when so many files have had one."""
        if self.is_ordinary and not self.is_slight:
            self.doubt = "many files have changed at once"


@dataclass
class Differences:
    """Gathers how a file differs from what it was. Rot flips lone bits or wipes whole sectors."""

    size: int
    """The size that the file has now."""
    flipped_bits: int = 0
    changed_bytes: int = 0
    wiped_sectors: int = 0
    """These three count only what was looked at closely."""
    _blocks: int = 0
    _blank_blocks: int = 0
    _are_text: bool = True

    def compare(self, found: Buffer, right: Buffer) -> None:
        """Take in one range, as it is and as it was. It should start on a sector."""
        found, right = bytes(found[: len(right)]), bytes(right[: len(found)])
        for at in range(0, len(found), _BLOCK):
            now, then = found[at : at + _BLOCK], right[at : at + _BLOCK]
            if now == then:
                continue
            starts = range(0, len(now), _SECTOR)
            sectors = ((now[n : n + _SECTOR], then[n : n + _SECTOR]) for n in starts)
            if self._is_worth_a_close_look:
                self._count(is_blank=sum(starmap(self._compare_sector, sectors)) > 0)
            else:
                self._count(
                    is_blank=holds_a_blank_sector(now) and any(starmap(_was_wiped, sectors))
                )

    def note_beyond_repair(self, found: Buffer) -> None:
        """Take in a range of which it is known only that each of its blocks is wrong."""
        found = bytes(found)
        for at in range(0, len(found), _BLOCK):
            block, self._are_text = found[at : at + _BLOCK], False
            if self._is_worth_a_close_look:
                if any(is_wiped(block[n : n + _SECTOR]) for n in range(0, _BLOCK, _SECTOR)):
                    self.wiped_sectors += 1
                else:
                    self.changed_bytes += _SECTOR
                    self.flipped_bits += 4 * _SECTOR
            self._count(is_blank=is_wiped(block))

    def note_a_change(self) -> None:
        """Take in a change whose look is not known, such as bytes that have moved."""
        self._count(is_blank=False)

    @property
    def are_none(self) -> bool:
        return not self._blocks

    @property
    def are_retyped(self) -> bool:
        """Whether a few characters have changed within text, which is text still."""
        return self._are_text and 0 < self.changed_bytes <= _MOST_RETYPED and not self.wiped_sectors

    @property
    def look_like_rot(self) -> bool:
        if not self.changed_bytes:
            return self.wiped_sectors > 0
        return self.flipped_bits <= _MOST_FLIPS_IN_A_BYTE * self.changed_bytes

    @property
    def hide_wiped_sectors(self) -> bool:
        """In a file that is rewritten, zeros may fall anywhere, so there they say nothing."""
        return self._blank_blocks > 0 and not self._are_a_rewrite

    @property
    def rule_out_rot(self) -> bool:
        """Whether so much is unlike rot that there is no need to look further."""
        return self._are_a_rewrite and self._are_unlike_rot

    @property
    def _are_a_rewrite(self) -> bool:
        return 2 * (self._blocks - self._blank_blocks) * _BLOCK > self.size + _BLOCK

    @property
    def _are_unlike_rot(self) -> bool:
        return self.changed_bytes > _SECTOR and not self.look_like_rot

    @property
    def _is_worth_a_close_look(self) -> bool:
        return self._blocks * _BLOCK < _CLOSELY_SEEN and not self._are_unlike_rot

    def _count(self, *, is_blank: bool) -> None:
        self._blocks += 1
        self._blank_blocks += is_blank

    def _compare_sector(self, found: bytes, right: bytes) -> bool:
        """Returns whether all of it has been wiped."""
        if found == right:
            return False
        changed = changed_bytes(found, right)
        if changed >= _FEWEST_WIPED and (
            is_wiped(found[:_FEWEST_WIPED]) or is_wiped(found[-_FEWEST_WIPED:])
        ):
            self.wiped_sectors += 1
        else:
            self.changed_bytes += changed
            self.flipped_bits += bit_errors(found, right)
            self._are_text &= self.changed_bytes <= _MOST_RETYPED and _differ_in_text(found, right)
        return _was_wiped(found, right)


def _was_wiped(found: bytes, right: bytes) -> bool:
    return is_wiped(found) and changed_bytes(found, right) > _MOST_RETYPED


def _differ_in_text(found: bytes, right: bytes) -> bool:
    places = (at for at, byte in enumerate(found) if byte != right[at])
    around = [slice(max(at - 8, 0), at + 9) for at in places]
    return all(_TEXT.fullmatch(one[near]) for one in (found, right) for near in around)


def may_be_cut(size: int, old_size: int) -> bool:
    """A crash or a full disk ends a file at a sector. A person seldom drops a long tail alone."""
    return size < old_size and (not size % _SECTOR or old_size - size >= _BLOCK)


def comparable(size: int, old_size: int) -> int:
    """How much of a file its blocks' checksums can vouch for, given that it may have been cut."""
    return size - size % _BLOCK if _BLOCK <= size < old_size else size


class Stamp(NamedTuple):
    size: int
    mtime: int


def judge(
    now: Stamp, then: Stamp, *, rotten_look: bool, parity_mtime: int | None = None
) -> Finding:
    """Say why a file differs from its parity, once it is known that it does.

    `rotten_look` comes from `Differences`. `parity_mtime` is the mtime now of parity that was given
    the file's mtime when it was made: if that has moved too, a copy or a clock has moved both.
    """
    same_size = now.size == then.size
    if parity_mtime is not None and storable_mtime(parity_mtime) == then.mtime:
        then = Stamp(then.size, parity_mtime)  # a sidecar cannot hold a time past the year 2262
    if same_time(now.mtime, then.mtime):
        if now.size <= then.size:  # a lost tail is rot too
            return Finding(State.ROTTEN, why="its mtime has not changed")
        grown = format_size(now.size - then.size)
        if rotten_look:
            return Finding(State.UNCLEAR, why=f"it has grown by {grown} with no new mtime")
        why = f"it has grown by {grown}, which rot does not do"
        return Finding(State.EDITED, why=why, doubt="its mtime has not moved")
    both_moved = parity_mtime is not None and not same_time(parity_mtime, then.mtime)
    together = both_moved and same_time(now.mtime, parity_mtime or 0)
    if is_shifted(now.mtime, then.mtime) and now.size <= then.size:
        # On a clock of whole seconds, one edit in a few hundred lands on such a time by chance.
        if together or (same_size and (rotten_look or now.mtime % _SECOND)):
            return Finding(State.ROTTEN, why="only a change of time zone has moved its mtime")
        if same_size:
            return Finding(State.UNCLEAR, why="a change of time zone may be what moved its mtime")
    copied = both_moved and now.mtime <= (parity_mtime or 0) + 2 * _SECOND
    if same_size and copied:
        return Finding(
            State.UNCLEAR, why="a copy has lost the mtime that would tell rot from an edit"
        )
    doubt = LOST_MTIME if copied else "it has become older" if now.mtime < then.mtime else ""
    return Finding(State.EDITED, why="its mtime has changed", doubt=doubt)


def judge_device(found: os.stat_result, *, rotten_look: bool) -> Finding:
    """The mtime of a block device says nothing: a file system on it writes, and moves none."""
    if rotten_look or is_read_only(found):
        return Finding(State.ROTTEN, why="it is a device, and the damage is that of rot")
    return Finding(State.EDITED, why="it is a device, which may have been written to")


def same_time(now: int, recorded: int) -> bool:
    """Whether `now` is `recorded`, perhaps through a float, or rounded by a coarser clock."""
    if abs(now - recorded) <= 1000 or storable_mtime(now) == recorded:
        return True
    return any(now % step == 0 and abs(now - recorded) < step for step in _CLOCK_STEPS)


def is_shifted(now: int, recorded: int) -> bool:
    """Whether `now` is `recorded` as it would read in another time zone."""
    shift = round((now - recorded) / _ZONE_STEP) * _ZONE_STEP
    if abs(shift) == _DAY and not recorded % _SECOND:  # far likelier, a daily job has rewritten it
        return False
    return 0 < abs(shift) <= _WIDEST_SHIFT and same_time(now - shift, recorded)


def changed_bytes(one: bytes, other: bytes) -> int:
    """How many bytes differ between two strings of equal length."""
    return len(one) - (bitarray(buffer=one) ^ bitarray(buffer=other)).tobytes().count(0)


def is_wiped(data: bytes) -> bool:
    """Whether this is all zeros or all ones, as failed sectors of disks and flash read."""
    return bool(data) and data[0] in (0, 0xFF) and data.count(data[0]) == len(data)


def holds_a_blank_sector(data: bytes) -> bool:
    return any(blank in data for blank in _BLANKS)
