"""A file and its sidecar: checking them, telling an edit from rot, and repairing both."""

from dataclasses import replace

from hamstream.container import Outcome
from hamstream.container.outcome import extend_ranges
from hamstream.files.decoding import Watch, decode, restore_frame
from hamstream.files.disk.patch import Patcher, settled_mtime
from hamstream.files.disk.source import Source
from hamstream.files.repairing import Repair
from hamstream.report import HamstreamError, Report

# Copies keep times only as finely as their file system or archive format does.
_CLOCK_STEPS_NS = (1_000_000, 10_000_000, 1_000_000_000, 2_000_000_000)
# Shorter files than this say too little to tell a stranger from damage.
_FEWEST_TELLING_BYTES = 4


class Pair:
    """Checks a file against its sidecar when made, and writes nothing until `repair`."""

    def __init__(
        self, original: Source, sidecar: Source, watch: Watch, jobs: int, *, to_repair: bool = False
    ) -> None:
        if original.size is None or sidecar.size is None:
            raise HamstreamError("a sidecar needs an ordinary file, not a pipe")
        self._original, self._sidecar, self._to_repair = original, sidecar, to_repair
        self._sidecar_repair = Repair(sidecar, original)
        self._mendable: list[Outcome] = []
        self._recorded_mtime: int | None = None
        self._unmatched = 0
        self.excess = 0
        """Bytes by which the file is longer than it was."""
        self.differs = False
        """Whether the file itself is known not to be as it was protected."""
        self.report = self._check(watch, jobs)

    @property
    def looks_edited(self) -> bool:
        """Rot changes a file's bytes alone; an edit changes its mtime too."""
        recorded = self._recorded_mtime
        if recorded is None:
            recorded = self._sidecar.stat.st_mtime_ns
        return self.differs and not same_time(settled_mtime(self._original), recorded)

    @property
    def matches_nothing(self) -> bool:
        """Whether most of the file is neither as the sidecar has it, nor can be made so."""
        return 2 * self._unmatched > (self._original.size or 0)

    def repair(self) -> None:
        """Mend both files as far as checksums confirm, unless the sidecar is another file's."""
        report = self.report
        whole = report.status != "uncorrectable"
        if report.spliced or self.matches_nothing:
            return
        if self._is_stranger():
            raise HamstreamError("its sidecar belongs to another file; nothing was changed")
        restored_mtime = self._recorded_mtime if whole and self.looks_edited else None
        with Patcher(self._original, restored_mtime) as patcher:
            for seen in self._mendable:
                patcher.patch(seen.start, self._restore(seen).data)
            if whole:
                patcher.truncate(report.bytes)
        self._sidecar_repair.run(report)

    def _check(self, watch: Watch, jobs: int) -> Report:
        size = self._original.size or 0

        def note(outcome: Outcome) -> None:
            if self._to_repair:
                self._sidecar_repair.watch(outcome)
            self.differs |= outcome.original_differs
            if outcome.mtime is not None:
                self._recorded_mtime = outcome.mtime
            if outcome.original_differs and outcome.trailer and self._to_repair:
                self._mendable.append(replace(outcome.without_bytes(), mended=[]))
            if outcome.original_differs:
                for offset, length in outcome.lost:
                    self._unmatched += max(min(length, size - outcome.start - offset), 0)
            watch(outcome)

        report = decode(self._sidecar, note, original=self._original, jobs=jobs)
        if size > report.bytes and report.truncated:  # the sidecar ends first: no word on the rest
            extend_ranges(report.uncorrectable, report.bytes, size - report.bytes)
            report.bytes = size
        elif size > report.bytes and self._original.is_file:
            self.excess = size - report.bytes
            report.skipped_bytes += self.excess
            self.differs = True
        return report

    def _is_stranger(self) -> bool:
        """A tiny file can be rebuilt from parity alone, so success proves no kinship.

        Rot wipes bytes or flips a few bits; it does not put other content in most of a file.
        """
        if not self.differs or self.report.uncorrectable:
            return False
        if (self._original.size or 0) > 2 * self.report.bytes:  # most of it would be cut off
            return True
        frame = self._mendable[0].frame if self._mendable else None
        if frame is None or 2 * frame.size < self.report.bytes:  # too little parity to do that
            return False
        found, _ = self._original.read_at(0, self.report.bytes)
        right = self._restore(self._mendable[0]).data
        alien = sum(byte not in (kept, 0, 0xFF) for byte, kept in zip(found, right, strict=False))
        return 2 * alien > len(found) >= _FEWEST_TELLING_BYTES

    def _restore(self, seen: Outcome) -> Outcome:
        assert seen.frame is not None
        outcome = restore_frame(self._sidecar, seen.frame, seen.span, original=self._original)
        if outcome is None:
            raise HamstreamError("it changed while it was being repaired")
        return outcome


def same_time(now: int, recorded: int) -> bool:
    """Whether `now` is `recorded`, perhaps through a float or cut short by a coarser clock."""
    cut_short = (recorded - recorded % step for step in _CLOCK_STEPS_NS)
    return abs(now - recorded) <= 1000 or now in cut_short
