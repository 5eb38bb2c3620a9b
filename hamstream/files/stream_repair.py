"""Restores a file of cells, a `.ham` or a sidecar, to the bytes that were written."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.seal import reseal
from hamstream.disk.changes import Changes
from hamstream.disk.decode import restore_frame
from hamstream.disk.output import Output, replacement_for
from hamstream.disk.patch import Patch
from hamstream.disk.source import Source, changed_error
from hamstream.report import HamstreamError, Report
from hamstream.result import refusal

PARITY = "parity"
"""What an undo record calls the file of cells."""


class StreamRepair:
    """Watches one decoding pass, then works out how to mend what it saw."""

    def __init__(self, source: Source, original: Source | None = None) -> None:
        self._source, self._original = source, original
        self._damaged: list[tuple[Outcome, int]] = []  # with where its stream should begin
        self._lost_spans: list[tuple[int, int]] = []
        self._origin = self._size = self._reach = 0

    def watch(self, outcome: Outcome) -> None:
        self._reach = outcome.offset + outcome.length
        if (frame := outcome.frame) is None:
            return
        if not outcome.trailer:
            self._lost_spans.append(outcome.span)
        elif not (outcome.is_clean and outcome.origin == self._origin):
            self._damaged.append((replace(outcome.without_bytes(), mended=[]), self._origin))
        self._size = self._origin + frame.position + frame.size
        if frame.last:
            self._origin = self._size

    def plan(self, report: Report, changes: Changes, *, may_resize: bool = True) -> None:
        """Patch the file where it lies if every frame can be had from its own place."""
        # After a splice or a cut across a join, there is no telling what should be restored.
        if report.spliced or report.broken_join or not self._has_frames(report):
            return
        source, whole = self._source, report.status != "uncorrectable"
        too_long = whole and source.is_file and source.stat.st_size > self._size
        patch = Patch(source, changes.spool, size=self._size if whole else self._size_to_patch())
        in_place = self._put_frames(patch) and (
            whole or patch.changes_nothing or self._salvages_as_much(patch.chunks(), report)
        )
        if (too_long or not in_place) and not (may_resize and source.is_file):
            raise refusal(
                "foreign-bytes",
                "repair would delete or move bytes that are not part of the stream, so it needs"
                " an ordinary file whose name ends in .ham",
            )
        if in_place:
            changes.patch(PARITY, patch)
            return
        with ExitStack() as held:
            output = held.enter_context(replacement_for(source.path, source.stat))
            self.rewrite(report, output)
            with Source(output.finish(patch.metadata).temporary) as written:
                if whole or self._salvages_as_much(written.chunks(), report):
                    changes.replace(PARITY, output, source.stat)
                    held.pop_all()

    def rewrite(self, report: Report, output: Output) -> None:
        """Write a whole new copy. What is beyond repair is carried over just as it is."""
        as_it_is = not self._has_frames(report) or report.status == "clean"
        for chunk in self._source.chunks() if as_it_is else self._rewritten(report):
            output.write(chunk)
        if self._source.has_changed():
            raise changed_error(self._source.name)

    def _has_frames(self, report: Report) -> bool:
        if not self._size and report.status == "corrected":
            raise HamstreamError("a live stream cannot be repaired in place; recover it")
        return bool(self._size)

    def _size_to_patch(self) -> int:
        """Beyond repair nothing is cut off, as it may be all that is left of some frame."""
        ends = (_home(seen, origin)[1] for seen, origin in self._damaged)
        return max([self._source.size or 0, *ends])

    def _put_frames(self, patch: Patch) -> bool:
        """Whether each frame can be mended from only the cells that a patch leaves as they are."""
        return all(self._put_frame(patch, seen, origin) for seen, origin in self._damaged)

    def _put_frame(self, patch: Patch, seen: Outcome, origin: int) -> bool:
        start, stop = _home(seen, origin)
        if any(start < end and first < stop for first, end in self._lost_spans):
            return False
        assert seen.frame is not None
        outcome = restore_frame(
            self._source, seen.frame, (start, stop), origin=origin, original=self._original
        )
        if outcome is None or outcome.trailer is None:
            return False
        for cells in reseal(seen.frame, outcome.data, outcome.trailer):
            patch.put(start, cells)
            start += len(cells)
        return True

    def _rewritten(self, report: Report) -> Iterator[bytes]:
        source, decoder = self._source, self._decoder()
        done, carrying = 0, False
        for outcome in decoder.read(source.chunks()):
            frame, trailer = outcome.frame, outcome.trailer
            if frame is None or trailer is None:
                carrying = True
                continue
            if carrying or (report.truncated and not frame.number):
                yield from source.chunks(done, max(outcome.span[0], done))
            yield from reseal(frame, outcome.data, trailer)
            done, carrying = outcome.span[1], False
            del outcome  # so that two frames are never held at once
        if carrying or report.truncated:
            yield from source.chunks(done)
        if report.status != "uncorrectable":  # a failing disk may give less the second time
            decoder.report.raise_if_lost()

    def _salvages_as_much(self, mended: Iterable[bytes], before: Report) -> bool:
        decoder = self._decoder()
        for _ in decoder.read(mended):
            pass
        after = decoder.report
        if any(not length for _, length in before.uncorrectable):
            # Past a loss of unknown length, the two reports' offsets need not agree.
            had, has = (r.bytes - sum(n for _, n in r.uncorrectable) for r in (before, after))
            if has >= had and after.bytes > self._reach and after.status == "uncorrectable":
                return True
        return after.bytes >= self._reach and all(
            any(old.offset <= new.offset and sum(new) <= sum(old) for old in before.uncorrectable)
            for new in after.uncorrectable
        )

    def _decoder(self) -> FrameDecoder:
        return FrameDecoder(original=self._original.read_padded if self._original else None)


def _home(seen: Outcome, origin: int) -> tuple[int, int]:
    """Where a frame's cells belong."""
    assert seen.frame is not None
    start = origin + seen.frame.position
    return start, start + seen.frame.size
