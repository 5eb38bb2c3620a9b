"""Restores a file of cells, a `.ham` or a sidecar, to the bytes that were written."""

import os
from dataclasses import replace

from hamstream.container import Decoder, Outcome
from hamstream.container.layout.seal import reseal
from hamstream.files.decoding import restore_frame
from hamstream.files.disk.output import Output
from hamstream.files.disk.patch import Patcher
from hamstream.files.disk.source import Source
from hamstream.report import HamstreamError, Report


class Repair:
    """Watches one decoding pass, then mends what it saw."""

    def __init__(self, source: Source, original: Source | None = None) -> None:
        self._source, self._original = source, original
        self._read_original = original.read_padded if original else None
        self._damaged: list[tuple[Outcome, int]] = []  # with where its stream should begin
        self._origin = self._size = 0

    def watch(self, outcome: Outcome) -> None:
        if (frame := outcome.frame) is None:
            return
        if outcome.trailer and not (outcome.is_clean and outcome.origin == self._origin):
            self._damaged.append((replace(outcome.without_bytes(), mended=[]), self._origin))
        self._size = self._origin + frame.position + frame.size
        if frame.last:
            self._origin = self._size

    def run(self, report: Report, *, may_resize: bool = True) -> None:
        """Patch the file where it lies if every frame can be had from its own place."""
        # There is no telling which version to restore, and mending a join would hide its loss.
        if report.spliced or report.broken_join:
            return
        whole = report.status != "uncorrectable"
        if not self._size:
            if report.status == "corrected":
                raise HamstreamError("a live stream cannot be repaired in place; recover it")
            return
        in_place = all(
            seen.origin == origin or self._restore_at_home(seen, origin)
            for seen, origin in self._damaged
        )
        too_long = whole and self._source.is_file and self._source.stat.st_size > self._size
        if (too_long or not in_place) and not (may_resize and self._source.is_file):
            raise HamstreamError(
                "repair would delete or move bytes that are not part of the stream, so it needs"
                " an ordinary file whose name ends in .ham, or --force; recover only reads"
            )
        if not in_place:
            self._rewrite(truncated=report.truncated)
            return
        with Patcher(self._source) as patcher:
            for seen, origin in self._damaged:
                outcome = self._restore_at_home(seen, origin)
                if outcome is None or outcome.frame is None or outcome.trailer is None:
                    raise HamstreamError("it changed while it was being repaired")
                cells = reseal(outcome.frame, outcome.data, outcome.trailer)
                patcher.patch(origin + outcome.frame.position, cells)
            if too_long:
                patcher.truncate(self._size)

    def _restore_at_home(self, seen: Outcome, origin: int) -> Outcome | None:
        """The frame, from only those cells that a patch would leave as they are."""
        assert seen.frame is not None
        frame, start = seen.frame, origin + seen.frame.position
        span = start, start + frame.size
        return restore_frame(self._source, frame, span, origin=origin, original=self._original)

    def _rewrite(self, *, truncated: bool) -> None:
        """Write a whole new copy. What is beyond repair is carried over just as it is."""
        source, decoder = self._source, Decoder(original=self._read_original)
        with Output(os.path.realpath(source.path), force=True, private=True) as output:
            done, carrying = 0, False

            def carry(stop: int | None) -> None:
                for chunk in source.chunks(done, stop if stop is None else max(stop, done)):
                    output.write(chunk)

            for outcome in decoder.read(source.chunks()):
                frame, trailer = outcome.frame, outcome.trailer
                if frame is None or trailer is None:
                    carrying = True
                    continue
                if carrying or (truncated and not frame.number):
                    carry(outcome.span[0])
                output.write(reseal(frame, outcome.data, trailer))
                done, carrying = outcome.span[1], False
            if carrying or truncated:
                carry(None)
            if source.has_changed():
                raise HamstreamError("it changed while it was being repaired")
            output.commit(like=source.stat)
