"""The header of a live frame. Its size and protection are the same in every version."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from hamstream.codec import CROSSED_CODES, Code
from hamstream.container.live.record import Record
from hamstream.report import NewerFormatError

VERSION = 1
MAX_LENGTH = (1 << 20) - 1
"""The most data that a header can announce."""
MAX_OFFSET = (1 << 48) - 1

HEADER = Record(bytes.fromhex("b54c9e27"), CROSSED_CODES[16], width=3, hopeless=96)

_CROSSED = 1 << 11


class LiveKind(IntEnum):
    DATA = 0
    END = 1


@dataclass(frozen=True)
class LiveHeader:
    kind: LiveKind
    stream: int
    offset: int
    code: Code
    length: int

    @property
    def fields(self) -> bytes:
        code = self.code.data_rows | _CROSSED * self.code.crossed
        return b"".join(
            (
                (VERSION << 4 | self.kind).to_bytes(1),
                self.stream.to_bytes(4),
                self.offset.to_bytes(6),
                (code << 20 | self.length).to_bytes(4),
            )
        )

    @classmethod
    def parse(cls, fields: bytes) -> "LiveHeader":
        """Read fields whose checksum holds, so that anything strange is newer, not damaged."""
        version, kind = divmod(fields[0], 16)
        if version != VERSION:
            raise NewerFormatError(f"live format {version} is unknown here; try a newer hamstream")
        if kind > max(LiveKind):
            raise NewerFormatError(
                f"live frames of kind {kind} are unknown here; try a newer hamstream"
            )
        code, length = divmod(int.from_bytes(fields[11:]), 1 << 20)
        stream, offset = int.from_bytes(fields[1:5]), int.from_bytes(fields[5:11])
        return cls(LiveKind(kind), stream, offset, _code(code), length)


@lru_cache(maxsize=16)
def _code(number: int) -> Code:
    try:
        return Code(number % _CROSSED, crossed=number >= _CROSSED)
    except ValueError:
        raise NewerFormatError(
            f"live code {number} is unknown here; try a newer hamstream"
        ) from None
