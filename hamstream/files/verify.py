"""Checks streams, or files and their sidecars. A repair starts with the same check."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Unpack

from hamstream.container.outcome import Outcome
from hamstream.disk.compare import Pair, check_pair, compare, holds_frame, stamp_of
from hamstream.disk.decode import Watch, Watcher, decode
from hamstream.disk.finding import Finding, Stamp, State, judge
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import Source, warn_of_caches
from hamstream.files.batch import BatchResult, Turn, begin_batch, run_batch
from hamstream.files.inputs import (
    Input,
    Inputs,
    Subject,
    is_checked_with_another,
    original_beside,
    subject_of,
)
from hamstream.files.renames import find_exact_match, sidecars_in
from hamstream.files.stream_repair import StreamRepair
from hamstream.files.terminals import refuse_terminal_path
from hamstream.job import Common, Job, OnProgress, Paths, is_one_path, paths_from, stoppable
from hamstream.report import FormatError, HamstreamError, NewerFormatError, Range, Report
from hamstream.result import FileResult, frozen, refusal
from hamstream.sets.locate import set_above


@dataclass(frozen=True, kw_only=True)
class CheckedFile(FileResult):
    """A `.ham`, or a file with a sidecar, as `verify` found it or as `repair` left it."""

    name: str
    """The file that has the sidecar, or else the stream."""
    has_sidecar: bool
    original: str | None
    """The file beside a `.ham` that it was compared with."""
    state: State
    """The state of the file with the sidecar, or of that original."""
    why: str
    is_unrelated: bool
    looks_rotten: bool
    unchecked: tuple[str, ...]
    """Other parity of the same file, which was not looked at."""
    mended: tuple[Range, ...]
    after_repair: bool
    undo_record: str | None
    has_rotten_original: bool
    """That sets the status here, while a report gives only that of the `.ham`."""

    @property
    def warning(self) -> str | None:
        if self.original and self.state is State.EDITED:
            return f"{self.original} has been edited since, and was not checked"
        return None

    def as_dict(self) -> dict[str, Any]:
        assert self.report
        return {"path": self.path, **self.report.as_dict(), **self._more_keys()}

    def _more_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"undo": self.undo_record} if self.undo_record else {}
        if self.has_sidecar:
            keys["edited"] = self.edited
        if self.renamed_from:
            keys["renamed_from"] = self.renamed_from
        if self.original:
            keys["original"] = _ORIGINAL_WORDS[self.state]
        return keys


_ORIGINAL_WORDS = {
    State.INTACT: "same",
    State.ROTTEN: "rot",
    State.EDITED: "edit",
    State.UNCLEAR: "unclear",
}


class Checked(NamedTuple):
    """What a check has found, with all that a repair would need. Its files are still open."""

    item: Input
    subject: Subject
    parity: Source
    stream_repair: StreamRepair
    report: Report
    finding: Finding
    """This concerns the file with the sidecar, or the `original`."""
    pair: Pair | None
    original: str | None


@stoppable
def verify(
    paths: Paths,
    *,
    recursive: bool = False,
    exclude: Patterns = (),
    cached: bool = False,
    locate: bool = False,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    """Check each `.ham`, or each file against its sidecar. Nothing is written.

    A file's status is "clean", "corrected" if `repair` could mend it, "uncorrectable", or
    "unprotected" if a walk met it with no parity. The disk is read, and not its cache, unless
    `cached` is given. With `locate`, each result says where damage could be `mended`.
    """
    inputs = inputs_to_check(paths, Job(progress, **common), recursive, exclude)
    begin_batch(inputs, "checking")
    warn_of_caches(inputs.job, [] if cached else inputs.paths)
    return run_batch(inputs, Checker(cached, locate).check, "clean", idle=NOTHING_TO_CHECK)


NOTHING_TO_CHECK = "found no protected file to check"


def inputs_to_check(paths: Paths, job: Job, recursive: bool, exclude: Patterns) -> Inputs:
    listed = paths_from(paths)
    named = set(listed)

    def is_wanted(item: Input) -> bool:
        return not is_checked_with_another(item, named)

    given = paths if is_one_path(paths) else listed
    return Inputs(given, job, recursive, is_wanted, Exclusions(exclude), checks=True)


class Checker:
    def __init__(self, cached: bool, locate: bool = False) -> None:
        self._cached, self._locate = cached, locate
        self._sidecars_in = lru_cache(maxsize=4)(sidecars_in)

    def check(
        self, item: Input, turn: Turn, repair: Callable[[Checked], str | None] | None = None
    ) -> FileResult:
        """Check one input. `repair` then acts on it, and returns where any undo record lies."""
        refuse_terminal_path(item.path)
        if (subject := subject_of(item)) is None:
            return FileResult(item.path, "unprotected")
        watcher = Watcher(turn.advance, locate=self._locate)
        try:
            with ExitStack() as held:
                checked = self._read(item, subject, watcher, turn.jobs, held)
                record = repair(checked) if repair else None
        except FormatError as error:
            if isinstance(error, NewerFormatError) or subject.parity.endswith(PROTECTED_SUFFIX):
                raise
            if item.globbed:
                return FileResult(item.path, "unprotected")
            raise FormatError(_why_unprotected(item.path, error)) from None
        return _result_of(checked, watcher.mended, record, after_repair=repair is not None)

    def _read(
        self, item: Input, subject: Subject, watcher: Watcher, jobs: int, held: ExitStack
    ) -> Checked:
        def opened(path: str) -> Source:
            return held.enter_context(Source(path, forgiving=True, cached=self._cached))

        def watch(outcome: Outcome) -> None:
            stream_repair.watch(outcome)
            watcher(outcome)

        file = opened(subject.file) if subject.file else None
        parity, pair, original = opened(subject.parity), None, None
        stream_repair = StreamRepair(parity, file)
        if file:
            try:
                pair = check_pair(file, parity, jobs, watch)
            except FormatError as error:
                raise HamstreamError(f"its sidecar is {error}") from None
            report, finding = pair.report, self._allow_for_renames(item, file, pair)
            report.edited = finding.may_be_edited
        elif original := original_beside(item):
            report, finding = _check_with_original(parity, opened(original), watch, jobs)
        else:
            report, finding = decode(parity, watch, jobs=jobs), Finding(State.INTACT)
        return Checked(item, subject, parity, stream_repair, report, finding, pair, original)

    def _allow_for_renames(self, item: Input, file: Source, pair: Pair) -> Finding:
        """A file that is exactly what another one was has not rotted, unless a flip would do it."""
        folder = os.path.dirname(file.path) if item.root is None else item.root
        sidecars = partial(self._sidecars_in, folder, item.root is not None)
        if not (pair.differs and (other := find_exact_match(file, sidecars))):
            return pair.finding
        is_rot = pair.finding.state is State.ROTTEN and pair.looks_rotten
        if is_rot and not sidecars().has_lost_a_file_like(stamp_of(file)):
            return pair.finding
        return replace(
            pair.finding,
            state=State.EDITED,
            why=f"it is exactly what {other.name} was",
            looks_rotten=pair.looks_rotten,
            renamed_from=None if other.is_still_there else other.name,
        )


def _result_of(
    checked: Checked, mended: tuple[Range, ...], record: str | None, *, after_repair: bool
) -> CheckedFile:
    item, subject, report, finding = checked.item, checked.subject, checked.report, checked.finding
    status: str = report.status
    is_rotten = finding.state in (State.ROTTEN, State.UNCLEAR)
    has_rotten_original = bool(checked.original) and is_rotten and status != "uncorrectable"
    error = None
    if has_rotten_original and after_repair:
        status, error = "error", refusal("rotten", "looks rotten", checked.original)
    elif has_rotten_original:
        status = "corrected"
    others = (PROTECTED_SUFFIX, SET_SUFFIX) if subject.file and not item.walked else ()
    return CheckedFile(
        item.path,
        status,
        report.bytes,
        frozen(report),
        error=error,
        edited=report.edited,
        renamed_from=finding.renamed_from,
        name=subject.file or checked.parity.name,
        has_sidecar=checked.pair is not None,
        original=checked.original,
        state=finding.state,
        why=finding.why,
        is_unrelated=checked.pair is not None and finding.is_unrelated,
        looks_rotten=finding.looks_rotten,
        unchecked=tuple(filter(os.path.isfile, (f"{subject.file}{end}" for end in others))),
        mended=mended,
        after_repair=after_repair,
        undo_record=record,
        has_rotten_original=has_rotten_original,
    )


def _why_unprotected(path: str, error: FormatError) -> str:
    if os.path.isfile(copy := path + PROTECTED_SUFFIX):
        return f"has no sidecar; to check its .ham, name {copy}"
    if path == "-":
        return str(error)
    if above := set_above(path):
        return f"has no sidecar; to check its folder, name {above}"
    return f"no sidecar beside it, and {error}"


def _check_with_original(
    copy: Source, original: Source, watch: Watch, jobs: int
) -> tuple[Report, Finding]:
    now = stamp_of(original)
    by_time = judge(now, Stamp(now.size, copy.stat.st_mtime_ns), rotten_look=True)
    agrees = by_time.state is not State.EDITED  # an edited file is not worth reading

    def watch_too(outcome: Outcome) -> None:
        nonlocal agrees
        if agrees and (outcome.trailer or not outcome.lost):
            agrees = outcome.frame is not None and holds_frame(original, outcome)
        watch(outcome)

    report = decode(copy, watch_too, jobs=jobs)
    if by_time.state is State.EDITED:
        return report, by_time
    if agrees and not original.unreadable and (report.truncated or report.bytes == now.size):
        return report, Finding(State.INTACT)
    finding = compare(original, copy.path, sidecar=False)
    report.unreadable_bytes += original.unreadable
    return report, finding
