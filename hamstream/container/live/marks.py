"""Marks: 20 bytes between frames that carry no data, and expose a loss that silence would hide."""

from dataclasses import dataclass
from enum import IntEnum

from hamstream.codec import Code
from hamstream.container.live.record import Record

MARK = Record(bytes.fromhex("4ab361d8"), Code(4, crossed=False), width=2, hopeless=16)
COUNTS = 1 << 32


class MarkKind(IntEnum):
    SENT = 0
    """The writer has sent `count`, and is pausing."""
    HEARD = 1
    """The writer is alive, and has received `count` of the opposite direction."""
    WAITING = 2
    """The writer is alive, and sends cells rather than live frames. `count` is its own name."""


@dataclass(frozen=True)
class Mark:
    kind: MarkKind
    count: int
    """Bytes of data, and one more for the end frame, modulo 2**32."""

    def __bytes__(self) -> bytes:
        return MARK.pack(self.kind.to_bytes(1) + self.count.to_bytes(4))

    @classmethod
    def parse(cls, fields: bytes) -> "Mark | None":
        """None for an unknown kind, which is safe to pass over, as marks hold no data."""
        if fields[0] > max(MarkKind):
            return None
        return cls(MarkKind(fields[0]), int.from_bytes(fields[1:]))

    @classmethod
    def opening(cls, wire: bytes) -> "Mark | None":
        """The mark that `wire` begins with, if any."""
        found = MARK.unpack(wire[: MARK.size]) if len(wire) >= MARK.size else None
        return found and cls.parse(found[0])
