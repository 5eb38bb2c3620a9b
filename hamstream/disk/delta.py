"""How one version of some bytes becomes another, in about the room that the change takes."""

from typing import NamedTuple, Self

from bitarray import bitarray
from bitarray.util import sc_decode, sc_encode
from xxhash import xxh3_64_digest, xxh3_128_digest

from hamstream.codec import Buffer
from hamstream.container.options import SECTOR

CHECK_SIZE = 8
_ZEROS, _BYTES, _FLIPS = b"Z", b"B", b"F"


class Delta(NamedTuple):
    """Applying it twice does no harm, nor does applying it after it was cut short."""

    length: int
    digest: bytes
    """The length and the hash are those of the result."""
    checks: bytes
    """A checksum for each sector that it starts from, as far as either version reaches."""
    packed: bytes
    """The result: nothing if it is zeros, else its bytes, or the bits to flip if they are few."""

    @classmethod
    def between(cls, start: bytes, result: bytes) -> Self:
        reach = range(0, max(len(start), len(result)), SECTOR)
        checks = b"".join([xxh3_64_digest(start[at : at + SECTOR]) for at in reach])
        return cls(len(result), xxh3_128_digest(result), checks, _pack(start, result))

    def applied_to(self, found: bytes) -> bytes:
        """`found`, with each sector changed that is as the delta expects. Raises ValueError."""
        changed, sectors = self._unpack(found), []
        for number in range(len(self.checks) // CHECK_SIZE):
            place = slice(number * SECTOR, (number + 1) * SECTOR)
            expected = self.checks.startswith(xxh3_64_digest(found[place]), number * CHECK_SIZE)
            sectors.append(changed[place] if expected else found[place])
        return b"".join(sectors)

    def is_result(self, data: Buffer) -> bool:
        return xxh3_128_digest(data) == self.digest

    def _unpack(self, found: bytes) -> bytes:
        kind, body = self.packed[:1], self.packed[1:]
        if kind == _ZEROS:
            return bytes(self.length)
        if kind == _BYTES and len(body) == self.length:
            return body
        if kind != _FLIPS or len(found) != self.length:
            return found
        if not body.startswith(sc_encode(bitarray(8 * self.length, "little"))[:-1]):  # its length
            raise ValueError("a delta of the wrong length")
        try:
            return (_bits(found) ^ sc_decode(body)).tobytes()
        except StopIteration:
            raise ValueError("a delta that is cut short") from None


def _pack(start: bytes, result: bytes) -> bytes:
    if not _bits(result).any():
        return _ZEROS
    if len(start) == len(result):
        flips = _bits(start) ^ _bits(result)
        if flips.count() < len(result) // 4:
            return _FLIPS + sc_encode(flips)
    return _BYTES + result


def _bits(data: bytes) -> bitarray:
    return bitarray(buffer=data, endian="little")
