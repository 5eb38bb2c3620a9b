"""What every noise model looks like."""

from typing import Protocol


class ByteFault(Protocol):
    def apply(self, data: bytes) -> bytes:
        """The next stretch of the stream, damaged. Where the stream is cut must not matter."""


class DatagramFault(Protocol):
    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        """The datagrams that come out when these go in. How they are batched must not matter."""
