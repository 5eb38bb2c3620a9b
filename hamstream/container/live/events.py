"""What a LiveDecoder gives back, in the order of the stream."""

from dataclasses import dataclass

from hamstream.container.live.marks import Mark


@dataclass(frozen=True)
class Gap:
    """These bytes of the original are lost, or went by before the reader joined."""

    offset: int
    length: int


@dataclass(frozen=True)
class End:
    """The writer closed its stream. Another may follow."""


@dataclass(frozen=True)
class Cut:
    """A stream stopped without its end frame, so an unknown amount may be missing at `offset`."""

    offset: int


Event = bytes | Gap | End | Cut | Mark
"""`bytes` are data whose checksum holds."""
