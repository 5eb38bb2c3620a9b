"""What a decoder found, and the exceptions that carry it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Status = Literal["clean", "corrected", "uncorrectable"]


class Range(NamedTuple):
    """A run of bytes of the original data."""

    offset: int
    length: int


@dataclass
class Report:
    """The damage met in one input. Every byte outside `uncorrectable` is right."""

    bytes: int = 0
    """Length of the original data, as far as it is known."""
    corrected_bits: int = 0
    """Bits that arrived wrong and were set right."""
    rebuilt_bytes: int = 0
    """Bytes that never arrived or could not be read, and were rebuilt."""
    skipped_bytes: int = 0
    """Bytes that arrived and belong nowhere: junk, duplicates, other streams' cells."""
    uncorrectable: list[Range] = field(default_factory=list)
    truncated: bool = False
    """The end of the data is lost, so it may have been longer than `bytes`."""

    @property
    def status(self) -> Status:
        if self.uncorrectable or self.truncated:
            return "uncorrectable"
        damaged = self.corrected_bits or self.rebuilt_bytes or self.skipped_bytes
        return "corrected" if damaged else "clean"

    def as_dict(self) -> dict[str, Any]:
        """The keys that `--report` writes."""
        return {
            "status": self.status,
            "bytes": self.bytes,
            "corrected_bits": self.corrected_bits,
            "rebuilt_bytes": self.rebuilt_bytes,
            "skipped_bytes": self.skipped_bytes,
            "uncorrectable": [lost._asdict() for lost in self.uncorrectable],
            "truncated": self.truncated,
        }


class HamstreamError(Exception):
    """Base of every error that hamstream raises about its input."""


class FormatError(HamstreamError):
    """The input is no hamstream, or is in a newer format."""


class UncorrectableError(HamstreamError):
    """Data is beyond repair, or the stream ended early. `report` says where."""

    def __init__(self, message: str, report: Report) -> None:
        super().__init__(message, report)
        self.report = report

    def __str__(self) -> str:
        return str(self.args[0])
