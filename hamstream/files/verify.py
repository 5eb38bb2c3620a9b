"""Checks a stream, or a file and its sidecar, and keeps what a repair would need."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from hamstream.container import Outcome
from hamstream.disk.finding import Change, Stamp, Verdict, judge
from hamstream.disk.source import Source
from hamstream.files.compare import Pair, compare, holds_frame, stamp_of
from hamstream.files.decode import Watch, decode
from hamstream.files.inputs import Input, Subject, original_beside
from hamstream.files.renames import ExactMatch, find_exact_match
from hamstream.files.stream_repair import StreamRepair
from hamstream.report import FormatError, HamstreamError, Report


@dataclass
class Checked:
    item: Input
    subject: Subject
    parity: Source
    stream_repair: StreamRepair
    report: Report
    pair: Pair | None = None
    namesake: ExactMatch | None = None
    """The file whose sidecar this one matches exactly, where it differs from its own."""
    original: str | None = None
    """The file beside a `.ham` that it was compared with."""
    verdict: Verdict | None = None
    """Why the file with the sidecar, or that original, is not as it was."""


@contextmanager
def check(
    item: Input, subject: Subject, watch: Watch, jobs: int, *, cached: bool
) -> Iterator[Checked]:
    """The files stay open inside the block."""
    with ExitStack() as held:

        def opened(path: str) -> Source:
            return held.enter_context(Source(path, forgiving=True, cached=cached))

        file = opened(subject.file) if subject.file else None
        parity = opened(subject.parity)
        stream_repair = StreamRepair(parity, file)

        def watch_too(outcome: Outcome) -> None:
            stream_repair.watch(outcome)
            watch(outcome)

        if file:
            try:
                pair = Pair(file, parity, jobs, watch_too)
            except FormatError as error:
                raise HamstreamError(f"its sidecar is {error}") from None
            checked = Checked(item, subject, parity, stream_repair, pair.report, pair)
            if pair.differs:
                folder = os.path.dirname(file.path) if item.root is None else item.root
                checked.namesake = find_exact_match(file, folder, deep=item.root is not None)
                checked.verdict = _with_namesake(pair.verdict, checked.namesake)
                checked.report.edited = pair.verdict is not None and _is_edit(checked.verdict)
        elif name := original_beside(item):
            report, verdict = _check_with_original(parity, opened(name), watch_too, jobs)
            checked = Checked(
                item, subject, parity, stream_repair, report, None, None, name, verdict
            )
        else:
            checked = Checked(
                item, subject, parity, stream_repair, decode(parity, watch_too, jobs=jobs)
            )
        yield checked


def _is_edit(verdict: Verdict | None) -> bool:
    return verdict is not None and verdict.change is not Change.ROT


def _with_namesake(verdict: Verdict | None, namesake: ExactMatch | None) -> Verdict | None:
    if namesake is None:
        return verdict
    return Verdict(Change.EDIT, f"it is exactly what {namesake.name} was")


def _check_with_original(
    copy: Source, original: Source, watch: Watch, jobs: int
) -> tuple[Report, Verdict | None]:
    now = stamp_of(original)
    verdict = judge(now, Stamp(now.size, copy.stat.st_mtime_ns), rotten_look=True)
    agrees = verdict.change is not Change.EDIT  # an edited file is not worth reading

    def watch_too(outcome: Outcome) -> None:
        nonlocal agrees
        if agrees and (outcome.trailer or not outcome.lost):
            agrees = outcome.frame is not None and holds_frame(original, outcome)
        watch(outcome)

    report = decode(copy, watch_too, jobs=jobs)
    if verdict.change is Change.EDIT:
        return report, verdict
    if agrees and not original.unreadable and (report.truncated or report.bytes == now.size):
        return report, None
    found = compare(original, copy.path, sidecar=False)
    report.unreadable_bytes += original.unreadable
    return report, found.verdict
