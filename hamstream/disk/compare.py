"""Sets a file beside its parity, a `.ham` or a sidecar, and finds how they differ."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.find.scanner import runs_in
from hamstream.container.frame import Frame
from hamstream.container.outcome import extend_ranges
from hamstream.container.seal import confirms, read_trailer, to_stored_form
from hamstream.disk.decode import Watch, decode, restore_frame
from hamstream.disk.finding import (
    Differences,
    Finding,
    Stamp,
    State,
    changed_bytes,
    comparable,
    is_wiped,
    judge,
    judge_device,
)
from hamstream.disk.in_place import settled_mtime
from hamstream.disk.output import keep_as_old
from hamstream.disk.patch import Patch, Spool
from hamstream.disk.rules import MOST_OLD_COPIES, Parity
from hamstream.disk.source import CHUNK, Source, changed_error
from hamstream.disk.walk import is_plain_file
from hamstream.report import HamstreamError, Report

# Shorter files than this say too little to tell a stranger from damage.
_FEWEST_TELLING_BYTES = 4


@dataclass(frozen=True, eq=False, repr=False)
class Pair:
    """A file that has been checked against its sidecar. Both must be kept open."""

    _original: Source
    _sidecar: Source
    report: Report
    recorded_mtime: int
    differs: bool
    """Whether the file itself is known not to be as it was protected."""
    _mendable: list[Outcome]
    _unmatched: list[tuple[int, int]]

    @property
    def is_whole(self) -> bool:
        return self.report.status != "uncorrectable"

    @property
    def _size(self) -> int:
        return self._original.size or 0

    @cached_property
    def finding(self) -> Finding:
        """All that is known but `is_stranger`, which is slow to learn and seldom needed."""
        finding = Finding(State.INTACT)
        if self.differs:
            then = Stamp(self.report.bytes, self.recorded_mtime)
            witness = self._sidecar.stat.st_mtime_ns
            by_look = partial(judge, stamp_of(self._original), then, parity_mtime=witness)
            finding = by_look(rotten_look=False)
            if self._original.is_device:
                is_worn = self.looks_rotten or bool(self._original.unreadable)
                finding = judge_device(self._original.stat, rotten_look=is_worn)
            elif finding.state is not State.ROTTEN:  # which spares a second look at each bad frame
                finding = by_look(rotten_look=self.looks_rotten)
            if finding.state is State.EDITED:
                finding.weigh_edit(then.size, self._differences)
            finding.looks_rotten = finding.state is State.ROTTEN or self.looks_rotten
        finding.is_lost, finding.is_unrelated = not self.is_whole, self.matches_nothing
        finding.parity_is_damaged = not self.differs and self.report.status != "clean"
        return finding

    @property
    def looks_rotten(self) -> bool:
        return self._differences.look_like_rot

    @cached_property
    def _differences(self) -> Differences:
        differences, end = Differences(self._size), comparable(self._size, self.report.bytes)
        for start, stop in self._unmatched:
            for chunk in self._original.chunks(start, max(min(stop, end), start)):
                if differences.rule_out_rot:
                    return differences
                differences.note_beyond_repair(chunk)
        for seen in self._mendable:
            if not differences.rule_out_rot:
                found, _ = self._original.read_at(seen.start, seen.length)
                differences.compare(found, self._restore(seen).data)
        return differences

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
        reverts = self.is_whole and self.finding.may_be_edited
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

    def _restore(self, seen: Outcome) -> Outcome:
        assert seen.frame is not None
        outcome = restore_frame(self._sidecar, seen.frame, seen.span, original=self._original)
        if outcome is None:
            raise changed_error(self._original.name)
        return outcome


def check_pair(
    original: Source, sidecar: Source, jobs: int = 1, watch: Watch = lambda outcome: None
) -> Pair:
    """Read a file and its sidecar through. Nothing is written."""
    if (size := original.size) is None or sidecar.size is None:
        raise HamstreamError("a sidecar needs an ordinary file, not a pipe")
    mendable, unmatched = [], []
    mtime, differs = sidecar.stat.st_mtime_ns, False

    def note(outcome: Outcome) -> None:
        nonlocal mtime, differs
        if outcome.mtime is not None:
            mtime = outcome.mtime
        if outcome.original_differs:
            differs = True
            if outcome.trailer:
                mendable.append(replace(outcome.without_bytes(), mended=[]))
            for offset, length in outcome.lost:
                if (start := outcome.start + offset) < size:
                    unmatched.append((start, min(start + length, size)))
        watch(outcome)

    report = decode(sidecar, note, original=original, jobs=jobs)
    if size > report.bytes and report.truncated:  # the sidecar ends first: no word on the rest
        extend_ranges(report.uncorrectable, report.bytes, size - report.bytes)
        report.bytes = size
    elif original.is_device:
        original.end_at(report.bytes)
    elif size > report.bytes:
        report.skipped_bytes += size - report.bytes
        differs = True
    return Pair(original, sidecar, report, mtime, differs, mendable, unmatched)


_TAIL, _BLOCK = 12 << 10, 4096


class ParitySummary(NamedTuple):
    """What the last cells of some parity say of its file."""

    last: Frame
    stamp: Stamp
    parity_mtime: int

    def judge(self, now: Stamp, *, rotten_look: bool) -> State:
        """What it would mean if the file, as it is now, were to differ."""
        witness = self.parity_mtime if self.last.sidecar else None
        return judge(now, self.stamp, rotten_look=rotten_look, parity_mtime=witness).state

    def fits(self, now: Stamp) -> bool:
        """Whether nothing says that the file has been edited or replaced."""
        return now.size == self.stamp.size and self.judge(now, rotten_look=False) is State.ROTTEN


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


def compare(source: Source, parity: str, jobs: int = 1, *, sidecar: bool) -> Finding:
    """Raises FormatError if `parity` is no parity of this kind."""
    with Source(parity, forgiving=True) as kept:
        if not sidecar:
            return _compare_with_copy(source, kept)
        pair = check_pair(source, kept, jobs)
        return replace(pair.finding, is_stranger=pair.is_stranger, looks_rotten=pair.looks_rotten)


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


def _compare_with_copy(source: Source, copy: Source) -> Finding:
    """A `.ham` holds the data itself. What it has lost is passed over, and the rest compared."""
    now, mtime = stamp_of(source), copy.stat.st_mtime_ns
    by_time = judge(now, Stamp(now.size, mtime), rotten_look=True)
    summary = read_summary(copy.path, sidecar=False)
    growth = now.size - summary.stamp.size if summary else 0
    decoder, differences, differs, matching = FrameDecoder(), Differences(now.size), False, 0
    for at, right in _pieces(decoder, copy):
        if isinstance(right, int):  # zeros just where the copy is lost have been salvaged from it
            if is_wiped(found := source.read(at, min(right, CHUNK))):
                differs = True
                differences.note_beyond_repair(found)
        elif (found := source.read(at, len(right))) == right:
            matching += len(found)
        else:
            differs = True
            matching += len(found) - changed_bytes(found, right[: len(found)])
            if growth and not right.startswith(found):
                before = min(max(-at - growth, 0), len(right))  # what would lie before the start
                moved = right[:before] + source.read(max(at + growth, 0), len(right) - before)
                differences.note_a_change()
                found = _realigned(found, moved, right)
            differences.compare(found, right)
            if differences.rule_out_rot and by_time.state is State.EDITED:
                by_time.weigh_edit(now.size - growth, differences)
                return replace(by_time, is_unrelated=2 * matching < at + len(found))
    report = decoder.report
    size = max(report.bytes, now.size) if report.truncated else report.bytes
    finding = Finding(State.INTACT, parity_is_damaged=report.status != "clean")
    if differs or size != now.size:
        finding = judge(now, Stamp(size, mtime), rotten_look=differences.look_like_rot)
        if finding.state is State.EDITED:
            finding.weigh_edit(size, differences)
    finding.is_lost, finding.is_unrelated = (
        report.status == "uncorrectable",
        2 * matching < now.size,
    )
    finding.looks_rotten = differences.look_like_rot
    return finding


def _pieces(decoder: FrameDecoder, copy: Source) -> Iterator[tuple[int, bytes | int]]:
    """The data of a `.ham`, and the length of each gap, with their offsets."""
    for outcome in decoder.read(copy.chunks()):
        at = outcome.offset
        for piece in outcome.pieces(salvage=True):
            yield at, piece if isinstance(piece, int) else bytes(piece)
            at += piece if isinstance(piece, int) else len(piece)


def keep_parity_as_old(path: str, kind: Parity) -> str:
    def is_ours(old: str) -> bool:
        return is_plain_file(old) and read_summary(old, sidecar=kind is Parity.SIDECAR) is not None

    return keep_as_old(path, MOST_OLD_COPIES[kind], is_ours)


def _realigned(found: bytes, moved: bytes, right: bytes) -> bytes:
    """Each block from where it was, or from where an insertion or a deletion would have put it."""

    def best(block: slice) -> bytes:
        wanted = right[block]
        return max(
            (found[block], moved[block]),
            key=lambda one: len(one) - changed_bytes(one, wanted[: len(one)]),
        )

    return b"".join([best(slice(at, at + _BLOCK)) for at in range(0, len(right), _BLOCK)])
