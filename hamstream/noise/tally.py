"""What a channel carried, and what it did to it."""

from dataclasses import dataclass


@dataclass
class Tally:
    bytes: int = 0
    """Bytes that went in."""
    flipped_bits: int = 0
    """Bits changed in place, by flips and bursts together."""
    bursts: int = 0
    dropped_bytes: int = 0
    """Bytes removed by slips; those of lost datagrams are not among them."""
    inserted_bytes: int = 0
    datagrams: int = 0
    """Datagrams that went in."""
    lost_datagrams: int = 0
    duplicated_datagrams: int = 0
    reordered_datagrams: int = 0
    """Datagrams that came out after a later one."""

    def as_dict(self) -> dict[str, int]:
        return dict(vars(self))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: count + getattr(other, name) for name, count in vars(self).items()})
