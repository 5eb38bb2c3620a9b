"""Short records, with a checksum and parity of their own."""

from dataclasses import dataclass

from xxhash import xxh3_64_intdigest

from hamstream.codec import Code, bit_errors, repair

_CHECK = 3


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
            return _checksum(block[: end - _CHECK]) == block[end - _CHECK : end]

        if not intact():
            if not repair(self.code, block, self.width, intact):
                return None
            sent = self._encoded(block[:end])
        return bytes(block[: end - _CHECK]), bit_errors(self.marker + sent, wire)

    def _encoded(self, data: bytes | bytearray) -> bytearray:
        block = bytearray(data) + bytes(self.code.parity_rows * self.width)
        self.code.encode(block, self.width)
        return block


def _checksum(fields: bytes | bytearray) -> bytes:
    return xxh3_64_intdigest(fields).to_bytes(8)[-_CHECK:]
