"""What the receiver tells the sender over TCP."""

from dataclasses import dataclass
from enum import IntEnum
from struct import Struct

from hamstream.report import FormatError, HamstreamError, Report, UncorrectableError

_LAYOUT = Struct(">2sBQQ")
_TAG = b"V1"
_LONGEST_REASON = 100
LONGEST_VERDICT = _LAYOUT.size + _LONGEST_REASON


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

    def require_right(self, size: int | None, receiver: str) -> None:
        """Raise unless `size` bytes were stored right. It is None if not all were sent."""
        report = Report(self.size, self.corrected_bits)
        if self.fate is Fate.NOT_STORED:
            raise HamstreamError(f"{receiver} could not store the data: {self.reason}")
        if self.fate is Fate.LOST:
            trouble = f"did not get the data right: {self.reason}"
        elif self.size != size:
            trouble = f"stored {self.size:,} bytes, not what was sent"
        else:
            return
        raise UncorrectableError(f"{receiver} {trouble}", report)

    @classmethod
    def parse(cls, data: bytes) -> "Verdict":
        if len(data) < _LAYOUT.size or not data.startswith(_TAG) or data[2] > max(Fate):
            raise FormatError("the peer is not a `hamstream receive` of this version")
        _, fate, size, corrected_bits = _LAYOUT.unpack_from(data)
        reason = data[_LAYOUT.size :][:_LONGEST_REASON].decode(errors="replace")
        return cls(Fate(fate), size, corrected_bits, reason)
