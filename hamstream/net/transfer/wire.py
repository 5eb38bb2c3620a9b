"""What the ends of a transfer say: a parcel that holds the file, and the receiver's verdict.

A parcel is the file's length if that is known, its data in pieces, and a hash of the whole. Every
packet has a checksum of its own, but the hash also vouches for how they were put together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from struct import Struct

from xxhash import xxh3_128

from hamstream.report import (
    FormatError,
    HamstreamError,
    NewerFormatError,
    Report,
    UncorrectableError,
)

_PARCEL_TAG = b"F1"
_OPENING, _LENGTH, _HASH = len(_PARCEL_TAG) + 8, 4, 16
_UNKNOWN = (1 << 64) - 1
BEFORE_DATA = _OPENING + _LENGTH


class Packer:
    def __init__(self) -> None:
        self.size = 0
        self._hash = xxh3_128()

    def opening(self, size: int | None) -> bytes:
        return _PARCEL_TAG + (_UNKNOWN if size is None else size).to_bytes(8)

    def piece(self, data: bytes) -> bytes:
        """An empty piece is the last."""
        self._hash.update(data)
        self.size += len(data)
        return len(data).to_bytes(_LENGTH) + (data or self._hash.digest())


class Unpacker:
    def __init__(self) -> None:
        self.size = 0
        self.expected: int | None = None
        """The length that the sender expected, which is fit only for a progress bar."""
        self.right: bool | None = None
        """Whether the hash holds, once it has come."""
        self._hash = xxh3_128()
        self._field, self._field_size = b"", _OPENING
        self._left = 0

    def feed(self, stream: bytes) -> Iterator[memoryview]:
        """The data in these bytes of the stream. Raises NewerFormatError."""
        rest = memoryview(stream)
        while rest and self.right is None:
            size = self._left or self._field_size - len(self._field)
            part, rest = rest[:size], rest[size:]
            if self._left:
                self._left -= len(part)
                self.size += len(part)
                self._hash.update(part)
                yield part
            else:
                self._field += part
                if len(self._field) == self._field_size:
                    self._take_field()

    def _take_field(self) -> None:
        field, self._field = self._field, b""
        if len(field) == _OPENING:
            if not field.startswith(_PARCEL_TAG):
                raise NewerFormatError("the sender's kind of transfer needs a newer hamstream")
            size = int.from_bytes(field[len(_PARCEL_TAG) :])
            self.expected, self._field_size = None if size == _UNKNOWN else size, _LENGTH
        elif len(field) == _LENGTH:
            self._left = int.from_bytes(field)
            self._field_size = _LENGTH if self._left else _HASH
        else:
            self.right = field == self._hash.digest()


_LAYOUT = Struct(">2sBQQ")
_VERDICT_TAG = b"V1"
_LONGEST_REASON = 100
LONGEST_VERDICT = _LAYOUT.size + _LONGEST_REASON
UNCONFIRMED = "it never said that it had stored the data, so look there, or send it again"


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
        return _LAYOUT.pack(_VERDICT_TAG, self.fate, self.size, self.corrected_bits) + reason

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
        if len(data) < _LAYOUT.size or not data.startswith(_VERDICT_TAG) or data[2] > max(Fate):
            raise FormatError("the peer is not a `hamstream receive` of this version")
        _, fate, size, corrected_bits = _LAYOUT.unpack_from(data)
        reason = data[_LAYOUT.size :][:_LONGEST_REASON].decode(errors="replace")
        return cls(Fate(fate), size, corrected_bits, reason)
