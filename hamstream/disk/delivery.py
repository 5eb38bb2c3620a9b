"""Outputs for data that is being recovered or received, which never take a wrong byte."""

import os
from dataclasses import dataclass
from typing import Literal

from hamstream.container.outcome import Outcome
from hamstream.disk.output import Output, SyncGroup
from hamstream.disk.source import Source
from hamstream.report import Range, Report
from hamstream.result import FileResult
from hamstream.system.caches import sync

Kept = Literal["all", "salvage", "start", "nothing"]


@dataclass(frozen=True, kw_only=True)
class DeliveredFile(FileResult):
    output: str
    kept: Kept
    """What the output holds: all, what is right with zeros between, the start, or nothing."""
    mended: tuple[Range, ...] = ()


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

    def kept(self, report: Report) -> Kept:
        if report.status != "uncorrectable":
            return "all"
        if self.salvage:
            return "salvage"
        return "nothing" if self.output.is_atomic else "start"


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
