"""Signs of life from a sender whose input is slow, so that it is not taken for dead."""

import os

from hamstream.container.live import MARKER_SIZE, Mark, MarkKind, record_near
from hamstream.container.live.marks import MARK

BEAT_EVERY = 0.25


def new_beat() -> bytes:
    """A mark that no data is likely to hold, so that it can be cut out wherever it is found."""
    return bytes(Mark(MarkKind.WAITING, int.from_bytes(os.urandom(4))))


def new_token() -> int:
    """For a receiver's signs of life. It is never 0, which is what an old receiver's carry."""
    return int.from_bytes(os.urandom(4)) | 1


BEAT_SIZE = len(new_beat())


def opening_beat(wire: bytes) -> bytes | None:
    """The beat that `wire` begins with, as it was sent."""
    mark = Mark.opening(wire)
    return bytes(mark) if mark and mark.kind is MarkKind.WAITING else None


def resembles_beat(wire: bytearray) -> bool:
    """Whether `wire` begins with what may be a beat beyond repair."""
    return len(wire) >= BEAT_SIZE and record_near(bytes(wire[:MARKER_SIZE])) is MARK
