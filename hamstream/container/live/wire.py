"""The bytes of a live stream: each frame's header and body, and the marks between frames."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from xxhash import xxh3_64_digest, xxh3_64_intdigest

from hamstream.codec import CROSSED_CODES, Code, bit_errors, repair, xor_pattern
from hamstream.report import NewerFormatError

_RECORD_CHECK = 3


@dataclass(frozen=True)
class Record:
    """A marker, then one block whose data rows hold some fields and their checksum."""

    marker: bytes
    code: Code
    width: int
    hopeless: int
    """Parity that disagrees with the data in this many bits is junk, and not worth mending."""

    @property
    def size(self) -> int:
        return len(self.marker) + self.code.rows * self.width

    def pack(self, fields: bytes) -> bytes:
        return self.marker + self._encoded(fields + _checksum(fields))

    def unpack(self, wire: bytes) -> tuple[bytes, int] | None:
        """The fields in `size` bytes and how many bits were wrong, or None if they are lost."""
        arrived, end = wire[len(self.marker) :], self.code.data_rows * self.width
        sent = self._encoded(arrived[:end])
        if bit_errors(sent, arrived) >= self.hopeless:
            return None
        block = bytearray(arrived)

        def intact() -> bool:
            return _checksum(block[: end - _RECORD_CHECK]) == block[end - _RECORD_CHECK : end]

        if not intact():
            if not repair(self.code, block, self.width, intact):
                return None
            sent = self._encoded(block[:end])
        return bytes(block[: end - _RECORD_CHECK]), bit_errors(self.marker + sent, wire)

    def _encoded(self, data: bytes | bytearray) -> bytearray:
        block = bytearray(data) + bytes(self.code.parity_rows * self.width)
        self.code.encode(block, self.width)
        return block


def _checksum(fields: bytes | bytearray) -> bytes:
    return xxh3_64_intdigest(fields).to_bytes(8)[-_RECORD_CHECK:]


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


_CHECK, _SEAL = 8, 4
_SEAL_FLIPS = 6


class Body:
    """The shape and keys of the body that `header` announces."""

    def __init__(self, header: LiveHeader) -> None:
        self.header = header
        code, needed = header.code, header.length + _CHECK
        self._width = max(-(-needed // code.data_rows), code.rows // 8 if code.crossed else 1)
        self.data_size = -(-needed // self._width) * self._width
        self._block_size = self.data_size + code.parity_rows * self._width
        self.size = self._block_size + _SEAL
        self._key = xxh3_64_intdigest(header.fields)

    def pack(self, data: bytes | memoryview) -> bytearray:
        wire, checked = bytearray(self.size), self.data_size - _CHECK
        view = memoryview(wire)
        view[: len(data)] = data
        self._scramble(view[:checked])
        view[checked : self.data_size] = xxh3_64_digest(view[:checked], self._key)
        self._add_parity(view)
        return wire

    def intact(self, wire: memoryview) -> bool:
        checked = self.data_size - _CHECK
        return xxh3_64_digest(wire[:checked], self._key) == wire[checked : self.data_size]

    def clean(self, wire: memoryview) -> bool:
        """Whether every bit is right. The seal says so of the parity, without encoding it again."""
        return self._seal(wire) == wire[self._block_size :] and self.intact(wire)

    def mend(self, arrived: memoryview) -> tuple[memoryview, int] | None:
        """The body as it was sent and the bits that arrived wrong. Its tail may be missing."""
        wire = memoryview(bytearray(self.size))
        wire[: len(arrived)] = arrived
        block, missing = wire[: self._block_size], [(len(arrived), self._block_size)]
        if not repair(self.header.code, block, self._width, lambda: self.intact(wire), missing):
            return None
        self._add_parity(wire)
        return wire, bit_errors(wire[: len(arrived)], arrived)

    def in_step(self, sent: memoryview, arrived: memoryview) -> bool:
        """Whether the seal arrived in its place, so that no bytes slipped before it."""
        seal = bytes(arrived[self._block_size :])
        return len(seal) == _SEAL and bit_errors(seal, sent[-_SEAL:]) <= _SEAL_FLIPS

    def take_data(self, wire: memoryview) -> bytes:
        """The data of an intact body, which is spoilt in the process."""
        self._scramble(wire[: self.header.length])
        return bytes(wire[: self.header.length])

    def _add_parity(self, wire: memoryview) -> None:
        self.header.code.encode(wire[: self._block_size], self._width)
        wire[self._block_size :] = self._seal(wire)

    def _seal(self, wire: memoryview) -> bytes:
        return xxh3_64_digest(wire[self.data_size : self._block_size], self._key)[-_SEAL:]

    def _scramble(self, data: memoryview) -> None:
        """XOR the key in, so that a stream carried inside this one never shows its headers."""
        xor_pattern(data, self._key.to_bytes(8) * min(len(data) // 8 + 1, 4096))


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
