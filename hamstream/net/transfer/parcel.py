"""A file on a link's stream: its length if known, its data in pieces, and a hash of the whole.

Every packet has a checksum of its own. The hash also vouches for how they were put together.
"""

from collections.abc import Iterator

from xxhash import xxh3_128

from hamstream.report import NewerFormatError

_TAG = b"F1"
_OPENING, _LENGTH, _HASH = len(_TAG) + 8, 4, 16
_UNKNOWN = (1 << 64) - 1


class Packer:
    def __init__(self) -> None:
        self.size = 0
        self._hash = xxh3_128()

    def opening(self, size: int | None) -> bytes:
        return _TAG + (_UNKNOWN if size is None else size).to_bytes(8)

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
            if not field.startswith(_TAG):
                raise NewerFormatError("the sender's kind of transfer needs a newer hamstream")
            size = int.from_bytes(field[len(_TAG) :])
            self.expected, self._field_size = None if size == _UNKNOWN else size, _LENGTH
        elif len(field) == _LENGTH:
            self._left = int.from_bytes(field)
            self._field_size = _LENGTH if self._left else _HASH
        else:
            self.right = field == self._hash.digest()
