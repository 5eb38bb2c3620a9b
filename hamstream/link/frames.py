"""A frame is a strongly coded header, then one packet. On a line, a scanner finds the frames."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from xxhash import xxh3_64_digest, xxh3_64_intdigest

from hamstream.codec import CROSSED_CODES, Buffer, Code, bit_errors, repair, xor_pattern
from hamstream.container.live.wire import Record

VERSION = 1
HEADER = Record(bytes.fromhex("d96b1ea5"), CROSSED_CODES[16], width=2, hopeless=68)
HEADER_SIZE = HEADER.size
STRONGEST = CROSSED_CODES[16]
NUMBERS = 1 << 32

_FIELDS = Struct(">BII")
_CROSSED = 1 << 11
_CHECK = 8
_PATTERN = 4096  # copies of the key to scramble with at a time
_JUNK = 0.43  # parity that disagrees in this share of its bits is of no use


class LinkHeader(NamedTuple):
    code: Code | None
    """None for a packet that has its checksum and no parity."""
    length: int
    number: int

    @property
    def fields(self) -> bytes:
        code = self.code.data_rows | _CROSSED * self.code.crossed if self.code else 0
        return _FIELDS.pack(VERSION, code << 20 | self.length, self.number % NUMBERS)

    @property
    def body_size(self) -> int:
        return _layout(self.code, self.length)[2]


class LinkFrame(NamedTuple):
    """A frame whose checksum holds."""

    number: int
    code: Code | None
    packet: memoryview
    size: int
    flips: int


class NewerFrameError(Exception):
    """The header is intact, and a later version wrote it."""


def pack(packet: list[Buffer], number: int, code: Code | None) -> bytearray:
    """The frame for the packet that is these pieces joined."""
    header = LinkHeader(code, sum(map(len, packet)), number)
    fields = header.fields
    key = xxh3_64_intdigest(fields)
    width, data_size, body_size = _layout(code, header.length)
    wire = bytearray().join([HEADER.pack(fields), *packet, bytes(body_size - header.length)])
    body, checked = memoryview(wire)[HEADER_SIZE:], data_size - _CHECK
    _scramble(body[:checked], key)
    body[checked:data_size] = xxh3_64_digest(body[:checked], key)
    if code:
        code.encode(body, width)
    return wire


def read_header(wire: bytes) -> tuple[LinkHeader, int] | None:
    """The header in HEADER_SIZE bytes and how many of its bits were wrong, or None."""
    if (found := HEADER.unpack(wire)) is None:
        return None
    version, shape, number = _FIELDS.unpack(found[0])
    if version != VERSION:
        raise NewerFrameError
    return LinkHeader(_code(shape >> 20), shape % (1 << 20), number), found[1]


def read_body(header: LinkHeader, flips: int, arrived: Buffer) -> LinkFrame | None:
    """The frame, or None if its body is beyond repair. `flips` are the header's."""
    code, key = header.code, xxh3_64_intdigest(header.fields)
    width, data_size, _ = _layout(code, header.length)
    body, checked = memoryview(bytearray(arrived)), data_size - _CHECK

    def intact() -> bool:
        return xxh3_64_digest(body[:checked], key) == body[checked:data_size]

    if not intact() and (
        not code or _is_junk(code, body, width) or not repair(code, body, width, intact)
    ):
        return None
    if code:
        code.encode(body, width)
        flips += bit_errors(body, arrived)
    packet = body[: header.length]
    _scramble(packet, key)
    return LinkFrame(header.number, code, packet, HEADER_SIZE + len(body), flips)


def read_datagram(datagram: bytes) -> LinkFrame | None:
    found = read_header(datagram[:HEADER_SIZE]) if len(datagram) > HEADER_SIZE else None
    if found is None or len(datagram) != HEADER_SIZE + found[0].body_size:
        return None
    return read_body(*found, memoryview(datagram)[HEADER_SIZE:])


def room(code: Code | None, size: int) -> int:
    """The longest packet whose frame fits in `size` bytes. It may be negative."""
    body = size - HEADER_SIZE
    if code is None:
        return body - _CHECK
    least = _least_width(code)
    widths = max(body // code.rows, least), max(-(-body // code.rows), least)
    rooms = [(min(body // width, code.rows) - code.parity_rows) * width for width in widths]
    return max(rooms) - _CHECK


def _layout(code: Code | None, length: int) -> tuple[int, int, int]:
    """Bytes in a row, in the data rows, and in the whole body."""
    needed = length + _CHECK
    if code is None:
        return needed, needed, needed
    width = max(-(-needed // code.data_rows), _least_width(code))
    data_size = -(-needed // width) * width
    return width, data_size, data_size + code.parity_rows * width


def _least_width(code: Code) -> int:
    return code.rows // 8 if code.crossed else 1


def _is_junk(code: Code, body: memoryview, width: int) -> bool:
    """Whether bytes have slipped. Repair would find that out too, a hundred times more slowly."""
    if not code.crossed or width * code.checks < 40:
        return False
    again = bytearray(body)
    code.encode(again, width)
    inner = slice(-code.parity_rows * width, -code.checks * width)
    return bit_errors(again[inner], body[inner]) > _JUNK * 8 * code.checks * width


def _scramble(data: memoryview, key: int) -> None:
    """XOR the key in, so that a link carried inside this one never shows its headers."""
    xor_pattern(data, key.to_bytes(8) * min(len(data) // 8 + 1, _PATTERN))


@lru_cache(maxsize=32)
def _code(number: int) -> Code | None:
    try:
        return Code(number % _CROSSED, crossed=number >= _CROSSED) if number else None
    except ValueError:
        raise NewerFrameError from None


_MARKER = HEADER.marker
_FLIPS_IN_STEP, _FLIPS_ADRIFT = 8, 4
# Either half of the marker will do, so that a flipped bit does not hide a frame.
_HALF_MARKER = re.compile(b"|".join(map(re.escape, (_MARKER[:2], _MARKER[2:]))))
# While a body is incomplete, this much of each arrival is searched for a header that cuts it
# short. Searching it all would slow bulk data, which completes the body soon enough.
_WATCHED = 1024


class LinkScanner:
    """`is_echo` tells this end's own frames, which a line may drop into the midst of others."""

    def __init__(self, is_echo: Callable[[LinkFrame], bool] = lambda frame: False) -> None:
        self.skipped = 0
        """Bytes that were part of no good frame."""
        self.newer = False
        """Whether a frame of a later version has been seen."""
        self._is_echo = is_echo
        self._buffer = bytearray()
        self._in_step = True
        self._header: tuple[LinkHeader, int] | None = None
        self._watched_to = 0

    def feed(self, wire: bytes) -> Iterator[LinkFrame]:
        self._buffer += wire
        while self._header or self._take_header():
            assert self._header
            size = self._header[0].body_size
            if len(self._buffer) >= size:
                with memoryview(self._buffer)[:size] as body:
                    frame = read_body(*self._header, body)
                if frame:
                    del self._buffer[:size]
                    self._header, self._in_step = None, True
                    yield frame
                    continue
                cut = self._find_header(0, size)
            else:
                start, self._watched_to = self._watched_to, len(self._buffer) - HEADER_SIZE
                cut = self._find_header(max(start, len(self._buffer) - _WATCHED, 0), size)
                if cut is None:
                    return
                cut = self._find_header(0, size)
            if cut is None:  # the next header is at the end, or just before it and still arriving
                self._give_up(max(size - HEADER_SIZE, 0))
            elif not self._settle_cut(cut):
                return

    def _settle_cut(self, cut: int) -> bool:
        """Deal with a header inside a body. False means that more must arrive first."""
        found = self._read_header(cut)
        assert found
        start = cut + HEADER_SIZE
        stop = start + found[0].body_size
        if found[0].length < _WATCHED // 4:  # our own acknowledgements are short
            if stop > len(self._buffer):
                self._watched_to = cut
                return False
            frame = read_body(*found, self._buffer[start:stop])
            if frame and self._is_echo(frame):
                del self._buffer[cut:stop]
                self._watched_to = cut
                return True
        self._give_up(cut)
        return True

    def _give_up(self, size: int) -> None:
        self._header = None
        self.skipped += HEADER_SIZE
        self._skip(size)

    def _take_header(self) -> bool:
        if len(self._buffer) < HEADER_SIZE:
            return False
        if self._in_step and bit_errors(self._buffer[: len(_MARKER)], _MARKER) <= _FLIPS_IN_STEP:
            self._header = self._read_header(0)
        if not self._header:
            at = self._find_header(0, len(self._buffer))
            self._skip(len(self._buffer) - HEADER_SIZE + 1 if at is None else at)
            if at is None:
                return False
            self._header = self._read_header(0)
        del self._buffer[:HEADER_SIZE]
        self._watched_to = 0
        return True

    def _find_header(self, start: int, stop: int) -> int | None:
        """Where the first whole and valid header begins, from `start` to just before `stop`."""
        last = min(stop - 1, len(self._buffer) - HEADER_SIZE)
        while found := _HALF_MARKER.search(self._buffer, start, max(last + len(_MARKER), 0)):
            start = found.start() + 1
            at = found.start() - (0 if found[0] == _MARKER[:2] else 2)
            if 0 <= at <= last:
                marker = self._buffer[at : at + len(_MARKER)]
                if bit_errors(marker, _MARKER) <= _FLIPS_ADRIFT and self._read_header(at):
                    return at
        return None

    def _read_header(self, at: int) -> tuple[LinkHeader, int] | None:
        with suppress(NewerFrameError):
            return read_header(bytes(self._buffer[at : at + HEADER_SIZE]))
        self.newer = True
        return None

    def _skip(self, size: int) -> None:
        del self._buffer[:size]
        self.skipped += size
        self._in_step = False
