"""The body of a live frame: one block that holds its data and checksum, then a seal."""

from xxhash import xxh3_64_digest, xxh3_64_intdigest

from hamstream.codec import bit_errors, repair, xor_pattern
from hamstream.container.live.header import LiveHeader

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
