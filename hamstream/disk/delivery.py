"""Outputs for data that is being recovered or received, which never take a wrong byte."""

import os
from dataclasses import dataclass
from typing import Any, Literal

from hamstream.container.outcome import Outcome
from hamstream.disk.output import Output, SyncGroup
from hamstream.disk.source import Source
from hamstream.report import Range, Report
from hamstream.result import FileResult, frozen
from hamstream.system.caches import sync

Kept = Literal["all", "salvage", "start", "nothing"]


@dataclass(frozen=True, kw_only=True)
class DeliveredFile(FileResult):
    """A file that was recovered or received."""

    output: str
    kept: Kept
    """What the output holds: all, what is right with zeros between, the start, or nothing."""
    mended: tuple[Range, ...] = ()
    trouble: str | None = None
    """What went wrong on the way from a sender, if that is known."""
    resent_bytes: int = 0
    wire_bytes: int | None = None
    """Only a transfer with a way back counts these two."""

    def _more_keys(self) -> dict[str, Any]:
        if self.wire_bytes is None:
            return {}
        return {"resent_bytes": self.resent_bytes, "wire_bytes": self.wire_bytes}


class Delivery:
    """Writes outcomes in order, and stops before the first wrong byte unless it may salvage."""

    def __init__(self, output: Output, *, salvage: bool = False) -> None:
        self.output, self.salvage = output, salvage

    def write(self, outcome: Outcome) -> None:
        for piece in outcome.pieces(salvage=self.salvage):
            if isinstance(piece, int):
                self.output.skip(piece)
            else:
                self.output.write(piece)

    def finish(self, report: Report, group: SyncGroup | None = None) -> None:
        """Give the output its name if it is right, or salvaged."""
        if self.salvage or report.status != "uncorrectable":
            self.output.commit(group=group)

    def result(self, path: str, report: Report) -> DeliveredFile:
        kept: Kept = "nothing" if self.output.is_atomic else "start"
        if report.status != "uncorrectable":
            kept = "all"
        elif self.salvage:
            kept = "salvage"
        damage, output = frozen(report), self.output.path
        return DeliveredFile(path, report.status, report.bytes, damage, output=output, kept=kept)


class LiveOutput(Output):
    """A file shows from its first byte and then stays, unless the input can be read again."""

    def __init__(self, path: str, *, force: bool, source: Source | None = None) -> None:
        super().__init__(path, force=force, source=source)
        self.is_showing, self._eager = not self.is_atomic, not (source and source.is_file)

    def write(self, data: bytes | memoryview) -> None:
        super().write(data)
        if self._eager and not self.is_showing:
            self.keep()

    def keep(self) -> None:
        if not self.is_atomic:
            self.commit()
        elif self.is_showing:
            sync(self.fd)
        else:
            still_open = os.dup(self.fd)
            try:
                self.commit()
            finally:
                self.close()
                self.fd = still_open
        self.is_showing = True
