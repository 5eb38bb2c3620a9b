"""A packet: the name of the session that it is for, then chunks."""

from enum import IntEnum
from typing import NamedTuple

from hamstream.codec import Buffer

NAME_SIZE, STATION_SIZE = 8, 4
NOBODY = bytes(NAME_SIZE)
STAMPS = 1 << 32
"""An acknowledgement's clock counts microseconds, modulo this."""
MOST_HEARD = 1024
"""The most packets that one acknowledgement speaks of."""
DATA_OVERHEAD = 20
"""More than the fields of any Data chunk take."""

_HELLO, _GONE, _ACK, _PING, _BYE, _WINDOW, _RESET, _CHALLENGE, _RESPONSE = range(1, 10)
_DATA, _LAST, _RESENT = 16, 1, 2
_OPTIONAL = 128  # kinds from here on give their length, and a reader may pass over them
_LONGEST_TEXT = 120


class MalformedError(Exception):
    """The checksum held, and yet the packet breaks the rules."""


class Role(IntEnum):
    STREAM = 0
    ENTER = 1
    EXIT = 2
    SEND = 3
    RECEIVE = 4

    def suits(self, other: int) -> bool:
        if Role.STREAM in (self, other):
            return max(self, other) <= Role.EXIT
        return {self, other} in ({Role.ENTER, Role.EXIT}, {Role.SEND, Role.RECEIVE})


class Hello(NamedTuple):
    name: bytes
    station: bytes
    role: int
    window: int

    def __bytes__(self) -> bytes:
        return bytes([_HELLO]) + self.name + self.station + _numbers(self.role, self.window)


class Gone(NamedTuple):
    """The writer has no session of this name."""

    name: bytes
    station: bytes

    def __bytes__(self) -> bytes:
        return bytes([_GONE]) + self.name + self.station


class Ack(NamedTuple):
    largest: int
    heard: int
    """Bit i is set if packet `largest - i` arrived."""
    stamp: int
    """When `largest` arrived."""
    flips: int
    spoiled: int

    def __bytes__(self) -> bytes:
        run = (~self.heard & self.heard + 1).bit_length() - 1
        rest = self.heard >> run
        bitmap = rest.to_bytes((rest.bit_length() + 7) // 8, "little")
        counts = _numbers(self.largest, self.flips, self.spoiled, run, len(bitmap))
        return bytes([_ACK]) + self.stamp.to_bytes(4) + counts + bitmap


class Ping(NamedTuple):
    def __bytes__(self) -> bytes:
        return bytes([_PING])


class Bye(NamedTuple):
    reason: str

    def __bytes__(self) -> bytes:
        return bytes([_BYE]) + _text(self.reason)


class Window(NamedTuple):
    stream: int
    limit: int

    def __bytes__(self) -> bytes:
        return _numbers(_WINDOW, self.stream, self.limit)


class Reset(NamedTuple):
    stream: int
    reason: str

    def __bytes__(self) -> bytes:
        return _numbers(_RESET, self.stream) + _text(self.reason)


class Challenge(NamedTuple):
    token: bytes

    def __bytes__(self) -> bytes:
        return bytes([_CHALLENGE]) + self.token


class Response(NamedTuple):
    token: bytes

    def __bytes__(self) -> bytes:
        return bytes([_RESPONSE]) + self.token


class Data(NamedTuple):
    stream: int
    offset: int
    data: Buffer
    last: bool
    resent: bool

    @property
    def head(self) -> bytes:
        """What comes before the data, which is left apart to spare it a copy."""
        kind = _DATA | _LAST * self.last | _RESENT * self.resent
        return _numbers(kind, self.stream, self.offset, len(self.data))

    def __bytes__(self) -> bytes:
        return self.head + self.data


Chunk = Hello | Gone | Ack | Ping | Bye | Window | Reset | Challenge | Response | Data


def padding(size: int) -> bytes:
    """Optional chunks of this size in all, which is at least 2. Readers pass over them."""
    whole, rest = divmod(size - 2, 128)
    return bytes([_OPTIONAL, 126, *bytes(126)]) * whole + bytes([_OPTIONAL, rest, *bytes(rest)])


def parse(packet: memoryview) -> tuple[bytes, list[Chunk]]:
    """Whom `packet` is for, and its chunks. Raises MalformedError."""
    reader = _Cursor(packet)
    name, chunks = bytes(reader.take(NAME_SIZE)), list[Chunk]()
    while reader.at < len(packet):
        if (kind := reader.take(1)[0]) >= _OPTIONAL:
            reader.take(reader.number())
        else:
            chunks.append(reader.chunk(kind))
    return name, chunks


class _Cursor:
    def __init__(self, packet: memoryview) -> None:
        self._packet, self.at = packet, 0

    def chunk(self, kind: int) -> Chunk:
        if kind & ~(_LAST | _RESENT) == _DATA:
            stream, offset, data = self.number(), self.number(), self.take(self.number())
            return Data(stream, offset, data, bool(kind & _LAST), bool(kind & _RESENT))
        if kind == _ACK:
            return self._ack()
        if kind == _WINDOW:
            return Window(self.number(), self.number())
        if kind == _RESET:
            return Reset(self.number(), self._text())
        if kind == _PING:
            return Ping()
        if kind == _BYE:
            return Bye(self._text())
        if kind in (_CHALLENGE, _RESPONSE):
            return (Challenge if kind == _CHALLENGE else Response)(bytes(self.take(NAME_SIZE)))
        if kind not in (_HELLO, _GONE):
            raise MalformedError(f"a chunk of unknown kind {kind}")
        name, station = bytes(self.take(NAME_SIZE)), bytes(self.take(STATION_SIZE))
        if kind == _GONE:
            return Gone(name, station)
        return Hello(name, station, self.number(), self.number())

    def take(self, size: int) -> memoryview:
        start, self.at = self.at, self.at + size
        if self.at > len(self._packet):
            raise MalformedError("a chunk runs past the end of its packet")
        return self._packet[start : self.at]

    def number(self) -> int:
        value = 0
        for index, byte in enumerate(self._packet[self.at : self.at + 9]):
            value |= (byte & 127) << 7 * index
            if byte < 128:
                self.at += index + 1
                return value
        raise MalformedError("a number has no end")

    def _ack(self) -> Ack:
        stamp = int.from_bytes(self.take(4))
        largest, flips, spoiled, run, size = (self.number() for _ in range(5))
        if not 1 <= run <= MOST_HEARD or 8 * size > MOST_HEARD:
            raise MalformedError("an acknowledgement is too long")
        heard = (int.from_bytes(self.take(size), "little") + 1 << run) - 1
        return Ack(largest, heard, stamp, flips, spoiled)

    def _text(self) -> str:
        return bytes(self.take(self.number())[:_LONGEST_TEXT]).decode(errors="replace")


def _numbers(*values: int) -> bytes:
    """Each in groups of 7 bits, lowest first. A byte's top bit says that more follow."""
    out = bytearray()
    for value in values:
        while value > 127:
            out.append(value & 127 | 128)
            value >>= 7
        out.append(value)
    return bytes(out)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="replace")[:_LONGEST_TEXT]
    return _numbers(len(encoded)) + encoded
