"""What bundles hold: pieces of files, the listing that names them, labels, and logs."""

import zlib
from collections.abc import Iterator
from enum import IntEnum
from struct import Struct, error, pack, unpack_from
from typing import NamedTuple, Self

from xxhash import xxh3_128, xxh3_128_digest

from hamstream.oneway.wire.datagram import MOST_ROWS, WIDEST_ROW

PIECE = 128 << 10
LONGEST_NAME = 4096
MOST_ENTRIES = 8192
MOST_NAME_BYTES = 256 << 10
LARGEST_PAYLOAD = MOST_ROWS * WIDEST_ROW

_STAMP = Struct(">HqI")
_NO_STAMP = 0xFFFF
_DIGEST_SIZE = 16
_TRAILER_SIZE = _STAMP.size + _DIGEST_SIZE
_PLACE = Struct(">IIQB")
_LISTING = Struct(">IIQH")
_LARGEST_LISTING = _LISTING.size + 5 * MOST_ENTRIES + MOST_NAME_BYTES
_LARGEST_OFFSET = 1 << 62
_BILLION = 10**9


class FileAttributes(NamedTuple):
    """A file's permission bits, and its modification time in nanoseconds."""

    mode: int
    mtime: int


class PieceEnd(IntEnum):
    MORE = 0
    WHOLE = 1
    WITHDRAWN = 2
    """The sender could not read the file, or it changed meanwhile."""


class Piece(NamedTuple):
    """Where some of a file belongs. Every piece but a file's last holds `PIECE` bytes."""

    number: int
    name: bytes
    offset: int
    length: int
    ending: PieceEnd

    @property
    def size(self) -> int:
        return self.length + _TRAILER_SIZE

    def seal(self, session: int, data: bytes, stamp: FileAttributes | None) -> bytes:
        checked = data + _write_stamp(stamp)
        return checked + self._digest(session, checked)

    def open(
        self, session: int, stored: memoryview
    ) -> tuple[memoryview, FileAttributes | None] | None:
        """The data and its stamp, or None unless they are what was sealed for this place."""
        checked, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
        if len(stored) != self.size or digest != self._digest(session, checked):
            return None
        return checked[: self.length], _read_stamp(checked[self.length :])

    def _digest(self, session: int, checked: bytes | memoryview) -> bytes:
        place = _PLACE.pack(session, self.number, self.offset, self.ending)
        digest = xxh3_128(place + self.name + b"\0")
        digest.update(checked)
        return digest.digest()


class ListedFile(NamedTuple):
    """All of one file that is in a bundle."""

    name: bytes
    length: int
    ending: PieceEnd


class Listing(NamedTuple):
    first: int
    """The number of the first entry's file, from 0."""
    total: int
    """Files in the whole batch."""
    offset: int
    """Where in its file the first entry starts."""
    entries: list[ListedFile]

    def __bytes__(self) -> bytes:
        names, lengths, endings = zip(*self.entries, strict=True)
        count = len(names)
        fields = _LISTING.pack(self.first, self.total, self.offset, count)
        columns = pack(f">{count}I", *lengths) + bytes(endings) + b"\0".join(names)
        return _with_digest(zlib.compress(fields + columns, 9, wbits=-15))

    @classmethod
    def read(cls, payload: bytes | bytearray) -> Self:
        """Raises ValueError unless it is sound, and within the limits."""
        try:
            inflater = zlib.decompressobj(wbits=-15)
            plain = inflater.decompress(_without_digest(payload), _LARGEST_LISTING + 1)
            first, total, offset, count = _LISTING.unpack_from(plain)
            lengths = unpack_from(f">{count}I", plain, _LISTING.size)
        except (zlib.error, error) as cause:
            raise ValueError(cause) from None
        rest = plain[_LISTING.size + 4 * count :]
        columns = zip(rest[count:].split(b"\0"), lengths, map(PieceEnd, rest[:count]), strict=True)
        listing = cls(first, total, offset, [ListedFile(*fields) for fields in columns])
        if not inflater.eof or len(plain) > _LARGEST_LISTING or not listing._is_possible():
            raise ValueError("no such listing")
        return listing

    def pieces(self) -> Iterator[Piece]:
        """The pieces, in the order in which they lie in the data bundle."""
        start = self.offset
        for number, (name, length, ending) in enumerate(self.entries, self.first):
            full, rest = divmod(length, PIECE)
            for offset in range(start, start + full * PIECE, PIECE):
                yield Piece(number, name, offset, PIECE, PieceEnd.MORE)
            if ending is not PieceEnd.MORE:
                yield Piece(number, name, start + full * PIECE, rest, ending)
            start = 0

    def _is_possible(self) -> bool:
        *earlier, last = entries = self.entries
        return (
            len(entries) <= min(MOST_ENTRIES, self.total - self.first)
            and self.offset < _LARGEST_OFFSET
            and sum(entry.length for entry in entries) <= LARGEST_PAYLOAD
            and all(len(entry.name) <= LONGEST_NAME for entry in entries)
            and all(entry.ending is not PieceEnd.MORE for entry in earlier)
            and (last.ending is not PieceEnd.MORE or (last.length > 0 and last.length % PIECE == 0))
        )


class Label(NamedTuple):
    """The name of a file that travels as a stream of cells."""

    stream: int
    name: bytes
    stamp: FileAttributes | None

    def __bytes__(self) -> bytes:
        return _with_digest(self.stream.to_bytes(4) + _write_stamp(self.stamp) + self.name)

    @classmethod
    def read(cls, payload: bytes | bytearray) -> Self:
        """Raises ValueError unless it is sound."""
        fields, name_at = _without_digest(payload), 4 + _STAMP.size
        if len(fields) < name_at:
            raise ValueError("no such label")
        return cls(int.from_bytes(fields[:4]), fields[name_at:], _read_stamp(fields[4:name_at]))


class Passage(NamedTuple):
    """Some of a log. It may overlap the one before, or be empty to say how far the log has come."""

    offset: int
    data: bytes
    last: bool = False

    def __bytes__(self) -> bytes:
        return _with_digest(self.offset.to_bytes(8) + bytes([self.last]) + self.data)

    @classmethod
    def read(cls, payload: bytes | bytearray) -> Self:
        """Raises ValueError unless it is sound."""
        fields = _without_digest(payload)
        if len(fields) < 9 or fields[8] > 1 or int.from_bytes(fields[:8]) >= _LARGEST_OFFSET:
            raise ValueError("no such passage")
        return cls(int.from_bytes(fields[:8]), fields[9:], bool(fields[8]))


def _write_stamp(stamp: FileAttributes | None) -> bytes:
    if stamp is None:
        return _STAMP.pack(_NO_STAMP, 0, 0)
    return _STAMP.pack(stamp.mode, *divmod(stamp.mtime, _BILLION))


def _read_stamp(stored: bytes | memoryview) -> FileAttributes | None:
    mode, seconds, nanoseconds = _STAMP.unpack(stored)
    return None if mode == _NO_STAMP else FileAttributes(mode, seconds * _BILLION + nanoseconds)


def _with_digest(fields: bytes) -> bytes:
    return len(fields).to_bytes(4) + xxh3_128_digest(fields) + fields


def _without_digest(payload: bytes | bytearray) -> bytes:
    start = 4 + _DIGEST_SIZE
    fields = bytes(payload[start : start + int.from_bytes(payload[:4])])
    if xxh3_128_digest(fields) != payload[4:start]:
        raise ValueError("the digest does not hold")
    return fields
