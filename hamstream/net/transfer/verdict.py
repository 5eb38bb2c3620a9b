"""What the receiver tells the sender over TCP."""

from dataclasses import dataclass
from enum import IntEnum
from struct import Struct

from hamstream.report import FormatError

_LAYOUT = Struct(">2sBQQ")
_TAG = b"V1"
_LONGEST_REASON = 100


class Fate(IntEnum):
    RIGHT = 0
    LOST = 1
    NOT_STORED = 2


@dataclass(frozen=True)
class Verdict:
    fate: Fate
    size: int = 0
    corrected_bits: int = 0
    reason: str = ""

    def __bytes__(self) -> bytes:
        reason = self.reason.encode(errors="replace")[:_LONGEST_REASON]
        return _LAYOUT.pack(_TAG, self.fate, self.size, self.corrected_bits) + reason

    @classmethod
    def parse(cls, data: bytes) -> "Verdict":
        if len(data) < _LAYOUT.size or not data.startswith(_TAG) or data[2] > max(Fate):
            raise FormatError("the peer is not a `hamstream receive` of this version")
        _, fate, size, corrected_bits = _LAYOUT.unpack_from(data)
        reason = data[_LAYOUT.size :][:_LONGEST_REASON].decode(errors="replace")
        return cls(Fate(fate), size, corrected_bits, reason)
