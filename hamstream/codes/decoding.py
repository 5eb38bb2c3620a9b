"""What decoding one word found."""

from typing import Literal, NamedTuple

Case = Literal[
    "no_error", "single_error", "overall_parity_error", "double_error", "no_position", "ambiguous"
]


class Decoding(NamedTuple):
    """The decoder's view of a word. With more errors than the code detects, it can be wrong."""

    case: Case
    syndrome: str
    """One bit for each row of the check matrix, in their order."""
    position: int | None = None
    """The corrected bit, counted from 1."""
    codeword: str | None = None
    message: str | None = None

    @property
    def status(self) -> str:
        """`clean`, `corrected` or `uncorrectable`, as for a file."""
        if self.codeword is None:
            return "uncorrectable"
        return "clean" if self.position is None else "corrected"
