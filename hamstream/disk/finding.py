"""What is found of one file, and how an edit is told from rot.

Sets, sidecars and `.ham` files all judge by `judge`. A set first adds what its other files show of
copies and clocks (sets/finding.py). No judgement is sure: an editor can keep the mtime, and a copy
or a clock can move it. That is why a repair keeps an undo record, and why a case that is unclear is
refused both ways.
"""

from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto
from typing import NamedTuple

from bitarray import bitarray

from hamstream.codec import Buffer, bit_errors
from hamstream.container.seal import storable_mtime
from hamstream.units import format_size

_SECOND = 10**9
# File systems and archive formats keep times only this finely, and may round either way.
_CLOCK_STEPS = (10**6, 10**7, _SECOND, 2 * _SECOND)
# FAT keeps local time, so daylight saving or another zone moves it by quarters of an hour.
_ZONE_STEP, _WIDEST_SHIFT = 900 * _SECOND, 26 * 3600 * _SECOND
_DAY = 24 * 3600 * _SECOND
_SECTOR = 512
_MOST_FLIPS_IN_A_BYTE = 1.2
_FEWEST_WIPED = 64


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
    is_older: bool = False
    """An edit makes a file newer. An older one has been put there, by a copy or a rename."""
    is_tiny: bool = False
    """Rot seldom finds so few bytes, while a counter or a date changes by single bits."""
    is_unrelated: bool = False
    """Most of the file is neither as the parity has it, nor can be made so."""
    is_stranger: bool = False
    """The parity could rebuild the file, but only by replacing most of it with other content."""
    renamed_from: str | None = None
    suspect: str | None = None
    """A new file that may be this one, renamed and rotted past knowing."""

    @property
    def is_harmed(self) -> bool:
        return self.state not in (State.INTACT, State.NEW)

    @property
    def may_be_edited(self) -> bool:
        return self.state in (State.EDITED, State.UNCLEAR)

    @property
    def is_related(self) -> bool:
        return not (self.is_unrelated or self.is_stranger)


@dataclass
class Differences:
    """Gathers how a file differs from what it was. Rot flips lone bits or wipes whole sectors."""

    flipped_bits: int = 0
    changed_bytes: int = 0
    wiped_sectors: int = 0

    def compare(self, found: Buffer, right: Buffer) -> None:
        """Take in one range, as it is and as it was. It should start on a sector."""
        if self.rule_out_rot:
            return
        found, right = bytes(found), bytes(right)
        for at in range(0, min(len(found), len(right)), 8 * _SECTOR):
            if found[at : at + 8 * _SECTOR] != right[at : at + 8 * _SECTOR]:
                for start in range(at, at + 8 * _SECTOR, _SECTOR):
                    self._compare_sector(
                        found[start : start + _SECTOR], right[start : start + _SECTOR]
                    )

    def note_beyond_repair(self, found: Buffer) -> None:
        """Take in a range of which it is known only that it is wrong."""
        found = bytes(found)
        for at in range(0, len(found), 8 * _SECTOR):
            if not any(
                is_wiped(found[at + n : at + n + _SECTOR]) for n in range(0, 8 * _SECTOR, _SECTOR)
            ):
                self.changed_bytes += _SECTOR
                self.flipped_bits += 4 * _SECTOR
            else:
                self.wiped_sectors += 1

    @property
    def look_like_rot(self) -> bool:
        if not self.changed_bytes:
            return self.wiped_sectors > 0
        return self.flipped_bits <= _MOST_FLIPS_IN_A_BYTE * self.changed_bytes

    @property
    def rule_out_rot(self) -> bool:
        """Whether so much is unlike rot that there is no need to look further."""
        return self.changed_bytes > _SECTOR and not self.look_like_rot

    def _compare_sector(self, found: bytes, right: bytes) -> None:
        length = min(len(found), len(right))
        found, right = found[:length], right[:length]
        if found == right:
            return
        changed = changed_bytes(found, right)
        if changed >= _FEWEST_WIPED and (
            is_wiped(found[:_FEWEST_WIPED]) or is_wiped(found[-_FEWEST_WIPED:])
        ):
            self.wiped_sectors += 1
        else:
            self.changed_bytes += changed
            self.flipped_bits += bit_errors(found, right)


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
        return Finding(State.EDITED, why=f"it has grown by {grown}, which rot does not do")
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
    return Finding(State.EDITED, why="its mtime has changed")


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
