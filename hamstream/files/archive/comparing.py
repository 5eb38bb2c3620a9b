"""Sets a file beside its parity, a `.ham` or a sidecar: at a summary, or byte for byte."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.find.scanner import runs_in
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import confirms, read_trailer, to_stored_form
from hamstream.files.archive.pair import Pair
from hamstream.files.disk.in_place import settled_mtime
from hamstream.files.disk.source import CHUNK, Source
from hamstream.files.evidence import (
    Change,
    Differences,
    Stamp,
    Verdict,
    changed_bytes,
    is_wiped,
    judge,
)

_TAIL = 12 << 10


class ParitySummary(NamedTuple):
    """What the last cells of some parity say of its file."""

    last: Frame
    stamp: Stamp
    parity_mtime: int

    def judge(self, now: Stamp, *, rotten_look: bool) -> Change:
        """What it would mean if the file, as it is now, were to differ."""
        witness = self.parity_mtime if self.last.sidecar else None
        return judge(now, self.stamp, rotten_look=rotten_look, parity_mtime=witness).change

    def fits(self, now: Stamp) -> bool:
        """Whether nothing says that the file has been edited or replaced."""
        return now.size == self.stamp.size and self.judge(now, rotten_look=False) is Change.ROT


class Comparison(NamedTuple):
    verdict: Verdict | None
    """None if no difference was found."""
    is_whole: bool
    """The parity has a word on every byte."""
    is_sound: bool
    """Neither it nor the file has any damage."""
    is_related: bool
    """Most of the file is as the parity has it."""
    looks_rotten: bool


def stamp_of(source: Source) -> Stamp:
    return Stamp(source.size or 0, settled_mtime(source))


def read_summary(parity: str, *, sidecar: bool) -> ParitySummary | None:
    """None unless the parity is one stream of this kind, and as long as it should be."""
    with Source(parity, forgiving=True) as source:
        size = source.size or 0
        start = max(size - _TAIL, 0)
        tail, _ = source.read_at(start, size - start)
    for run in runs_in(iter([tail]), start):
        frame, made = run.frame, source.stat.st_mtime_ns
        fits = frame.last and frame.sidecar == sidecar and frame.position + frame.size == size
        if fits and run.exact and run.origin == 0:
            return ParitySummary(
                frame, Stamp(frame.end, read_trailer(tail).mtime if sidecar else made), made
            )
    return None


def compare(source: Source, parity: str, jobs: int = 1, *, sidecar: bool) -> Comparison:
    """Raises FormatError if `parity` is no parity of this kind."""
    with Source(parity, forgiving=True) as kept:
        if not sidecar:
            return _compare_with_copy(source, kept)
        pair = Pair(source, kept, jobs)
        is_related = not (pair.matches_nothing or pair.is_stranger)
        is_rot = pair.verdict is not None and pair.verdict.change is Change.ROT
        is_sound, looks_rotten = pair.report.status == "clean", is_rot or pair.looks_rotten
        return Comparison(pair.verdict, pair.is_whole, is_sound, is_related, looks_rotten)


def holds_frame(source: Source, outcome: Outcome) -> bool:
    """Whether a file has the data of a sound frame of its `.ham`, judged by the checksum alone."""
    assert outcome.frame is not None and outcome.trailer is not None
    found = memoryview(bytearray(source.read_padded(outcome.offset, outcome.length)[0]))
    return confirms(outcome.trailer, outcome.frame, to_stored_form(outcome.frame, found))


def ends_alike(one: str, other: str, start: int) -> bool:
    """Whether two streams have the same last frame, whose checksum covers all before it."""
    if os.path.getsize(one) != os.path.getsize(other):
        return False
    with Source(one, forgiving=True) as first, Source(other, forgiving=True) as second:
        return all(map(bytes.__eq__, first.chunks(start), second.chunks(start)))


def _compare_with_copy(source: Source, copy: Source) -> Comparison:
    """A `.ham` holds the data itself. What it has lost is passed over, and the rest compared."""
    now, mtime = stamp_of(source), copy.stat.st_mtime_ns
    by_time = judge(now, Stamp(now.size, mtime), rotten_look=True)
    decoder, differences, differs, matching = FrameDecoder(), Differences(), False, 0
    for at, right in _pieces(decoder, copy):
        if isinstance(right, int):  # zeros just where the copy is lost have been salvaged from it
            if is_wiped(found := source.read_at(at, min(right, CHUNK))[0]):
                differs = True
                differences.note_beyond_repair(found)
        elif (found := source.read_at(at, len(right))[0]) == right:
            matching += len(found)
        else:
            differs = True
            differences.compare(found, right)
            matching += len(found) - changed_bytes(found, right[: len(found)])
            if differences.rule_out_rot and by_time.change is Change.EDIT:
                return Comparison(by_time, True, False, 2 * matching >= at + len(found), False)
    report = decoder.report
    size = max(report.bytes, now.size) if report.truncated else report.bytes
    verdict = None
    if differs or size != now.size:
        verdict = judge(now, Stamp(size, mtime), rotten_look=differences.look_like_rot)
    is_whole, is_related = report.status != "uncorrectable", 2 * matching >= now.size
    is_sound = report.status == "clean" and not verdict
    return Comparison(verdict, is_whole, is_sound, is_related, differences.look_like_rot)


def _pieces(decoder: FrameDecoder, copy: Source) -> Iterator[tuple[int, bytes | int]]:
    """The data of a `.ham`, and the length of each gap, with their offsets."""
    for outcome in decoder.read(copy.chunks()):
        at = outcome.offset
        for piece in outcome.pieces(salvage=True):
            yield at, piece if isinstance(piece, int) else bytes(piece)
            at += piece if isinstance(piece, int) else len(piece)
