"""A file and its sidecar: how they differ, and what would make them agree again."""

from dataclasses import replace
from functools import cached_property

from hamstream.container import Outcome
from hamstream.container.outcome import extend_ranges
from hamstream.files.decoding import Watch, decode, restore_frame
from hamstream.files.disk.in_place import settled_mtime
from hamstream.files.disk.patch import Patch, Spool
from hamstream.files.disk.source import Source, changed_error
from hamstream.files.evidence import Change, Differences, Stamp, Verdict, judge
from hamstream.report import HamstreamError, Report

# Shorter files than this say too little to tell a stranger from damage.
_FEWEST_TELLING_BYTES = 4


class Pair:
    """Checks a file against its sidecar when made. It writes nothing, and needs both kept open."""

    def __init__(
        self, original: Source, sidecar: Source, jobs: int = 1, watch: Watch = lambda outcome: None
    ) -> None:
        if original.size is None or sidecar.size is None:
            raise HamstreamError("a sidecar needs an ordinary file, not a pipe")
        self._original, self._sidecar, self._size = original, sidecar, original.size
        self._mendable: list[Outcome] = []
        self._unmatched: list[tuple[int, int]] = []
        self.recorded_mtime = sidecar.stat.st_mtime_ns
        self.differs = False
        """Whether the file itself is known not to be as it was protected."""
        self.report = self._check(watch, jobs)

    @property
    def is_whole(self) -> bool:
        return self.report.status != "uncorrectable"

    @cached_property
    def verdict(self) -> Verdict | None:
        """Why the file differs, if it does."""
        if not self.differs:
            return None
        now = Stamp(self._size, settled_mtime(self._original))
        then, witness = (
            Stamp(self.report.bytes, self.recorded_mtime),
            self._sidecar.stat.st_mtime_ns,
        )
        verdict = judge(now, then, rotten_look=False, parity_mtime=witness)
        if verdict.change is Change.ROT:  # which spares a second look at every damaged frame
            return verdict
        return judge(now, then, rotten_look=self.looks_rotten, parity_mtime=witness)

    @cached_property
    def looks_rotten(self) -> bool:
        differences = Differences()
        for start, stop in self._unmatched:
            for chunk in self._original.chunks(start, stop):
                if not differences.rule_out_rot:
                    differences.note_beyond_repair(chunk)
        for seen in self._mendable:
            if not differences.rule_out_rot:
                found, _ = self._original.read_at(seen.start, seen.length)
                differences.compare(found, self._restore(seen).data)
        return differences.look_like_rot

    @property
    def matches_nothing(self) -> bool:
        """Whether most of the file is neither as the sidecar has it, nor can be made so."""
        return 2 * sum(stop - start for start, stop in self._unmatched) > self._size

    @cached_property
    def is_stranger(self) -> bool:
        """A tiny file can be rebuilt from parity alone, so success proves no kinship.

        Rot wipes bytes or flips a few bits; it does not put other content in most of a file.
        """
        if not self.differs or self.report.uncorrectable:
            return False
        if self._size > 2 * self.report.bytes:  # most of it would be cut off
            return True
        frame = self._mendable[0].frame if self._mendable else None
        if frame is None or 2 * frame.size < self.report.bytes:  # too little parity to do that
            return False
        alien = 0
        for seen in self._mendable:
            found, _ = self._original.read_at(seen.start, seen.length)
            pairs = zip(found, self._restore(seen).data, strict=False)
            alien += sum(byte not in (kept, 0, 0xFF) for byte, kept in pairs)
        return 2 * alien > min(self._size, self.report.bytes) >= _FEWEST_TELLING_BYTES

    def patch(self, spool: Spool) -> Patch:
        """What would mend the file, as far as checksums confirm."""
        reverts = self.is_whole and self.verdict is not None and self.verdict.change != Change.ROT
        size, mendable = self._size, []
        for seen in self._mendable:
            # Past a gap in a lost tail, zeros would stand in for data that is visibly absent now.
            if self.is_whole or seen.start <= size:
                size = max(size, seen.start + seen.length)
                mendable.append(seen)
        patch = Patch(
            self._original,
            spool,
            size=self.report.bytes if self.is_whole else size,
            mtime=self.recorded_mtime if reverts else None,
            at_once=reverts,
        )
        for seen in mendable:
            patch.put(seen.start, self._restore(seen).data)
        return patch

    def _check(self, watch: Watch, jobs: int) -> Report:
        size = self._size

        def note(outcome: Outcome) -> None:
            if outcome.mtime is not None:
                self.recorded_mtime = outcome.mtime
            if outcome.original_differs:
                self.differs = True
                if outcome.trailer:
                    self._mendable.append(replace(outcome.without_bytes(), mended=[]))
                for offset, length in outcome.lost:
                    if (start := outcome.start + offset) < size:
                        self._unmatched.append((start, min(start + length, size)))
            watch(outcome)

        report = decode(self._sidecar, note, original=self._original, jobs=jobs)
        if size > report.bytes and report.truncated:  # the sidecar ends first: no word on the rest
            extend_ranges(report.uncorrectable, report.bytes, size - report.bytes)
            report.bytes = size
        elif size > report.bytes and self._original.is_file:
            report.skipped_bytes += size - report.bytes
            self.differs = True
        return report

    def _restore(self, seen: Outcome) -> Outcome:
        assert seen.frame is not None
        outcome = restore_frame(self._sidecar, seen.frame, seen.span, original=self._original)
        if outcome is None:
            raise changed_error(self._original.name)
        return outcome
