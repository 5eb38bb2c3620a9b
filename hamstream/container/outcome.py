"""What became of one frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hamstream.container.frame import Frame
from hamstream.container.seal import Trailer
from hamstream.report import Range, Report


@dataclass
class Outcome:
    start: int
    """Where this frame's data begins in its own stream."""
    length: int
    frame: Frame | None = None
    """None for frames of which nothing arrived, and for live frames."""
    data: bytes | memoryview = b""
    """Right everywhere outside `lost`."""
    lost: list[Range] = field(default_factory=list)
    """In order, counted from the start of `data`."""
    trailer: Trailer | None = None
    """Present once the frame's checksum has held."""
    mended: list[Range] = field(default_factory=list)
    """The parts of `data` that needed repair."""
    corrected_bits: int = 0
    rebuilt_bytes: int = 0
    misplaced_bytes: int = 0
    margin: float = 1.0
    original_differs: bool = False
    """With a sidecar: the file itself is not as it was."""
    mtime: int | None = None
    """With a sidecar: the file's modification time when it was protected."""
    span: tuple[int, int] = (0, 0)
    """The part of the input that the cells came from."""
    origin: int | None = None
    """Where the stream began in the input, if all the cells agree."""
    contested: bool = False
    """Cells of another version of this frame arrived as well."""
    after_loss: bool = False
    """Something before this frame is lost."""
    offset: int = 0
    """Where the data belongs in the output, after any streams joined before this one."""

    @property
    def is_clean(self) -> bool:
        return not (self.lost or self.corrected_bits or self.rebuilt_bytes or self.misplaced_bytes)

    def count_in(self, report: Report) -> None:
        report.corrected_bits += self.corrected_bits
        report.rebuilt_bytes += self.rebuilt_bytes
        report.misplaced_bytes += self.misplaced_bytes
        report.margin = min(report.margin, self.margin)
        for offset, length in self.lost:
            extend_ranges(report.uncorrectable, self.offset + offset, length)

    def without_bytes(self) -> "Outcome":
        """The same findings, small enough to keep or to send to another process."""
        return replace(self, data=b"")

    def pieces(self, *, salvage: bool) -> Iterator[memoryview | int]:
        """The data up to the first loss, or with `salvage` all of it and each gap's length."""
        if self.after_loss and not salvage:
            return
        view, done = memoryview(self.data), 0
        for offset, length in self.lost:
            if offset > done:
                yield view[done:offset]
            if not salvage:
                return
            yield length
            done = offset + length
        if done < self.length:
            yield view[done : self.length]


def lose(start: int, length: int, frame: Frame | None = None) -> Outcome:
    return Outcome(start, length, frame, lost=[Range(0, length)], margin=0)


def extend_ranges(ranges: list[Range], offset: int, length: int) -> None:
    """Add a range that ends no earlier than the others, joining those that it touches."""
    stop = offset + length
    while ranges and sum(ranges[-1]) >= offset:
        offset = min(offset, ranges.pop().offset)
    ranges.append(Range(offset, stop - offset))
