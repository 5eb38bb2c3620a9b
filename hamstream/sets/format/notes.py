"""The journal's notes: how far the scrubs have got, and what is known to be damaged.

They are the one part of a journal that is rewritten. Losing them loses no data.
"""

import os
import re
import struct
from enum import IntFlag
from itertools import starmap
from typing import NamedTuple

from hamstream.report import Range
from hamstream.sets.format.blocks import DIGEST_SIZE
from hamstream.sets.format.record import MAX_NUMBER, MAX_TIME, Fields, opening

MAGIC = b"\x89hamnts\n"
BASE = "/"
"""In the place of a name, as no file has this one. With a number it is a record's copies."""

_MOST_VISITS = 1000
_OWN_PART = re.compile("/(0|[1-9][0-9]{0,7})?")
_HEAD = struct.Struct(">IQQ16sII")
_VISIT = struct.Struct(">IIQQ")
_DAMAGE = struct.Struct(">B16sqII")
_RANGE = struct.Struct(">QQ")
_MARK = struct.Struct(">IQQ")


class Mark(NamedTuple):
    """The number and the time of the latest record. Kept apart from it, this shows its loss."""

    number: int = 0
    time: int = 0
    keep: int = 0
    """As in that record, so that its loss cuts no history short."""

    def pack(self) -> bytes:
        return _MARK.pack(*self)


def read_mark(stored: bytes) -> Mark:
    mark = Mark(*_MARK.unpack(stored)) if len(stored) == _MARK.size else Mark()
    return mark if mark.number < MAX_NUMBER and max(mark) <= MAX_TIME else Mark()


class Position(NamedTuple):
    """A place in the round that scrubs make: through the base, and then through each record."""

    lap: int
    record: int
    """0 for the base."""
    offset: int


class Visit(NamedTuple):
    """All from the end of the visit before, up to `end`, was read at this time or later."""

    end: Position
    time: int


class Harm(IntFlag):
    FOUND = 1
    """A scrub or a checkpoint has found it."""
    LOST = 2
    """It is beyond repair."""
    HELD = 4
    """A sync has held its change back."""


class Damage(NamedTuple):
    harm: Harm
    digest: int = 0
    """Of the version that is damaged, so that the note ends when another takes its place."""
    stamp: int = 0
    """Changes when the file is written to."""
    holes: tuple[Range, ...] = ()


class Notes(NamedTuple):
    mark: Mark
    base: bytes
    visits: tuple[Visit, ...]
    """Oldest first. Together they cover one lap."""
    damage: dict[str, Damage]

    @classmethod
    def fresh(cls, mark: Mark, base: bytes, time: int) -> "Notes":
        """For a base whose making read every file at this time."""
        return cls(mark, base, (Visit(Position(1, 0, 0), time),), {})

    @property
    def checked_since(self) -> int:
        return min(visit.time for visit in self.visits)

    def after_visit(self, visit: Visit) -> "Notes":
        lap_before = visit.end._replace(lap=visit.end.lap - 1)
        visits = [*(one for one in self.visits if one.end > lap_before), visit]
        if len(visits) > _MOST_VISITS:  # the older time stands for both
            visits[:2] = [visits[1]._replace(time=visits[0].time)]
        return self._replace(visits=tuple(visits))

    def pack(self) -> bytes:
        parts = [opening(MAGIC), _HEAD.pack(*self.mark, self.base, *map(len, self[2:]))]
        parts += [_VISIT.pack(*end, time) for end, time in self.visits]
        for name, (harm, digest, stamp, holes) in self.damage.items():
            raw = os.fsencode(name)
            fields = harm, digest.to_bytes(DIGEST_SIZE), stamp, len(holes), len(raw)
            parts += [_DAMAGE.pack(*fields), *starmap(_RANGE.pack, holes), raw]
        return b"".join(parts)


def read_notes(stored: bytes) -> Notes:
    fields, damage = Fields(stored, MAGIC), {}
    number, time, keep, base, visit_count, damage_count = fields.one(_HEAD)
    visits = tuple(Visit(Position(*one[:3]), one[3]) for one in fields.many(_VISIT, visit_count))
    fields.require(bool(visits) and number < MAX_NUMBER and max(time, keep) <= MAX_TIME)
    fields.require(all(0 < one.end.lap < 1 << 31 and one.time <= MAX_TIME for one in visits))
    for _ in range(damage_count):
        harm, digest, stamp, hole_count, length = fields.one(_DAMAGE)
        fields.require(0 < harm < 8)
        holes = tuple(map(Range._make, fields.many(_RANGE, hole_count)))
        name = os.fsdecode(fields.take(length))
        fields.require(not name.startswith(BASE) or bool(_OWN_PART.fullmatch(name)))
        damage[name] = Damage(Harm(harm), int.from_bytes(digest), stamp, holes)
    fields.end()
    return Notes(Mark(number, time, keep), base, visits, damage)
