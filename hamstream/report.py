"""What a decoder found, and the exceptions that carry it."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from hamstream.units import counted, format_size

_RANGES_NAMED = 5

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
    unreadable_bytes: int = 0
    """Bytes of the input that the disk would not give."""
    misplaced_bytes: int = 0
    """Bytes that arrived out of order, and were put back."""
    margin: float = 1.0
    """The share of its promised strength that the worst frame has left, from 0 to 1."""
    uncorrectable: list[Range] = field(default_factory=list)
    truncated: bool = False
    """The end of the data is lost, so it may have been longer than `bytes`."""
    spliced: bool = False
    """The input changes part-way from one version of the data to another."""
    broken_join: bool = False
    """Damage crosses a join between streams, and may have taken whole ones. Implies `truncated`."""
    path: str | None = field(default=None, compare=False)
    """The input, if it was opened by its name."""
    edited: bool = False
    """With a sidecar: whether the file looks edited."""

    @property
    def status(self) -> Status:
        if self.uncorrectable or self.truncated:
            return "uncorrectable"
        damaged = self.corrected_bits or self.rebuilt_bytes or self.skipped_bytes
        return "corrected" if damaged or self.unreadable_bytes or self.misplaced_bytes else "clean"

    def raise_if_lost(self) -> None:
        if self.status == "uncorrectable":
            raise UncorrectableError(self.describe(), self)

    def describe(self) -> str:
        """The damage in a few words."""
        if self.status == "uncorrectable":
            return self._describe_loss()
        findings = (
            (self.corrected_bits, f"corrected {counted(self.corrected_bits, 'bit')}"),
            (self.rebuilt_bytes, f"rebuilt {format_size(self.rebuilt_bytes)}"),
            (self.misplaced_bytes, f"put {format_size(self.misplaced_bytes)} back in order"),
            (self.skipped_bytes, f"skipped {format_size(self.skipped_bytes)} of junk"),
            (self.unreadable_bytes, f"could not read {format_size(self.unreadable_bytes)}"),
        )
        return ", ".join(words for count, words in findings if count) or "no damage"

    def _describe_loss(self) -> str:
        known = [(at, min(at + length, self.bytes)) for at, length in self.uncorrectable]
        known = [(start, stop) for start, stop in known if start < stop]
        parts = ["two versions of the data are spliced together"] if self.spliced else []
        if known:
            named = ", ".join(f"{start}-{stop - 1}" for start, stop in known[:_RANGES_NAMED])
            if len(known) > _RANGES_NAMED:
                named += f" and {len(known) - _RANGES_NAMED:,} more ranges"
            total = format_size(sum(stop - start for start, stop in known))
            parts.append(f"{total} beyond repair, at bytes {named}")
        if self.broken_join:
            parts.append("data may be missing where streams were joined")
        elif self.truncated:
            parts.append("the stream ends early, and the rest of its data is lost")
        return "; ".join(parts) or "damaged beyond repair"

    def as_dict(self) -> dict[str, Any]:
        """The keys that `--report` writes."""
        return {
            "status": self.status,
            "bytes": self.bytes,
            "corrected_bits": self.corrected_bits,
            "rebuilt_bytes": self.rebuilt_bytes,
            "skipped_bytes": self.skipped_bytes,
            "unreadable_bytes": self.unreadable_bytes,
            "misplaced_bytes": self.misplaced_bytes,
            "margin": round(self.margin, 4),
            "uncorrectable": [lost._asdict() for lost in self.uncorrectable],
            "truncated": self.truncated,
        }


class HamstreamError(Exception):
    """Base of every error that hamstream raises about its input."""


class FormatError(HamstreamError):
    """The input is no hamstream, or is in a newer format."""


class NewerFormatError(FormatError):
    """The input is sound, but a later hamstream wrote it."""


class UncorrectableError(HamstreamError):
    """Data is beyond repair, or the stream ended early. `report` says where."""

    def __init__(self, message: str, report: Report) -> None:
        super().__init__(message, report)
        self.report = report

    def __str__(self) -> str:
        return str(self.args[0])


def explain(error: BaseException, subject: str | None = None, wording: str = "{}") -> str:
    """The cause of `error`, set in `wording`, after the name of the file that it concerns."""
    if isinstance(error, OSError) and error.strerror:
        cause = wording.format(error.strerror)
        if isinstance(error.filename, str | bytes):
            subject = os.fsdecode(error.filename)
    else:
        cause = wording.format(str(error) or type(error).__name__)
    return cause if subject is None else f"{subject}: {cause}"
