"""Runs one job over many inputs: one bar, a report line each, and the worst exit code."""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from hamstream.cli.exits import Exit, UsageError, exit_for, worst
from hamstream.cli.output.messages import explain
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import report_lines
from hamstream.cli.output.standard import reader_left
from hamstream.files.disk.commit import Group
from hamstream.files.disk.machine import default_jobs
from hamstream.files.disk.walk import walk
from hamstream.files.disk.workers import Work, run_in_order
from hamstream.report import HamstreamError

# Smaller files of a folder go to the workers whole, this many at a time.
_SMALL_FILE = 24 << 20
_BUNDLE = 250


class Input(NamedTuple):
    path: str
    found: bool
    """Met while walking a folder, and not named by the user."""
    size: int | None = None
    error: OSError | None = None


class Turn(NamedTuple):
    """What a job may use."""

    jobs: int
    advance: Callable[[int], None]
    group: Group | None = None


@dataclass
class Result:
    verdict: str
    """A word or two, counted in a folder's summary."""
    line: str
    record: dict[str, Any]
    exit: Exit = Exit.RIGHT
    routine: bool = False
    """Not worth a line of its own in a folder."""
    picture: list[str] = field(default_factory=list)


Job = Callable[[Input, Turn], Result]


@dataclass
class Batch:
    paths: Sequence[str]
    recursive: bool | None = None
    """None for a command that has no -r."""
    wanted: Callable[[str], bool] = lambda path: True
    """Which of the files in a folder to take."""
    output: str | None = None
    related: Callable[[str], Iterable[str]] = lambda path: ()
    """The other files that the job on a path reads or writes."""
    report: str | None = None
    quiet: bool = False
    jobs: int | None = None
    idle: str | None = None
    """A verdict that means nothing was checked. If there is no other, even -q warns of it."""

    def run(self, job: Job) -> Exit:
        self._check_usage()
        touched = [self.output, *self.paths, *(o for p in self.paths for o in self.related(p))]
        verdicts, codes = Counter[str](), set[Exit]()
        label = self.paths[0] if len(self.paths) == 1 else f"{len(self.paths)} inputs"
        with (
            report_lines(self.report, touched) as write_line,
            Progress(label, self._total, quiet=self.quiet) as progress,
        ):

            def show(item: Input, result: Result) -> None:
                verdicts[result.verdict] += 1
                codes.add(result.exit)
                write_line({"path": item.path, **result.record})
                if not result.line:
                    return
                if result.exit != Exit.RIGHT:
                    trouble = result.exit != Exit.REPAIRABLE
                    progress.say(f"hamstream: {result.line}" if trouble else result.line)
                elif not (self.quiet or (item.found and result.routine)):
                    progress.say(result.line)
                for line in result.picture if not (item.found and result.routine) else ():
                    progress.say(line)

            self._run_all(job, progress, show, lambda: self._to_stdout and bool(codes - {0}))
            if self.idle and not verdicts.keys() - {self.idle}:
                progress.say("hamstream: found no protected file to check")
            if self.recursive and not self.quiet:
                counts = ", ".join(f"{n:,} {verdict}" for verdict, n in verdicts.most_common())
                total = verdicts.total()
                progress.say(f"{total:,} file{'s' * (total != 1)}{': ' * bool(total)}{counts}")
        return worst(codes)

    @property
    def _to_stdout(self) -> bool:
        return self.output == "-"

    def _run_all(
        self,
        job: Job,
        progress: Progress,
        show: Callable[[Input, Result], None],
        must_stop: Callable[[], bool],
    ) -> None:
        jobs = self.jobs or default_jobs()

        def work(bundle: list[Input]) -> Work:
            yield _attempt_all(job, bundle)

        def collect(results: list[tuple[Input, Result]]) -> bool:
            for item, result in results:
                progress.advance(item.size or 0)
                show(item, result)
            return True

        def is_small(item: Input) -> bool:
            return item.found and (item.size or 0) < _SMALL_FILE

        for small, items in groupby(self._inputs(), is_small):
            if small:
                run_in_order(_bundles(items), work, collect, jobs)
                continue
            for item in items:
                if must_stop():  # what follows a gap in a pipe would be in the wrong place
                    return
                before = progress.done
                show(item, _attempt(job, item, Turn(jobs, progress.advance)))
                progress.done = before + (item.size or 0)

    def _inputs(self) -> Iterator[Input]:
        report = self.report and os.path.abspath(self.report)
        for path in self.paths:
            if path == "-" or not os.path.isdir(path) or self.recursive is None:
                yield Input(path, False, _size(path))
                continue
            if not self.recursive:
                yield Input(path, False, error=OSError(errno.EISDIR, "is a folder; -r walks it"))
                continue
            for found in walk(path):
                if isinstance(found, OSError):
                    yield Input(found.filename or path, True, error=found)
                elif self.wanted(found) and not (report and os.path.abspath(found) == report):
                    yield Input(found, True, _size(found))

    def _total(self) -> int | None:
        return sum(item.size or 0 for item in self._inputs()) or None

    def _check_usage(self) -> None:
        if self.output is not None and self.recursive:
            raise UsageError("-o names one output, so it cannot go with -r")
        if self.output not in (None, "-") and len(self.paths) > 1:
            raise UsageError("-o names one output, but there are several inputs")
        if self.paths.count("-") > 1:
            raise UsageError("stdin can be read only once")


def _attempt(job: Job, item: Input, turn: Turn) -> Result:
    """One bad file stops nothing."""
    try:
        if item.error:
            raise item.error
        return job(item, turn)
    except (HamstreamError, OSError, UsageError) as error:
        return _failure(item, error)


def _attempt_all(job: Job, bundle: list[Input]) -> list[tuple[Input, Result]]:
    results: list[Result] = []
    makers: list[int] = []  # for each file in the group, the input that it came from
    with Group() as group:
        for item in bundle:
            results.append(_attempt(job, item, Turn(1, lambda amount: None, group)))
            makers += [len(results) - 1] * (len(group.files) - len(makers))
        for number, error in group.commit().items():
            results[makers[number]] = _failure(bundle[makers[number]], error)
    return list(zip(bundle, results, strict=True))


def _failure(item: Input, error: Exception) -> Result:
    unnamed = item.path == "-" and isinstance(error, UsageError)
    line = explain(error, None if unnamed else "stdin" if item.path == "-" else item.path)
    said = "" if reader_left(error) else line
    return Result("failed", said, {"status": "error", "error": line}, exit_for(error))


def _bundles(items: Iterable[Input]) -> Iterator[list[Input]]:
    bundle, size = [], 0
    for item in items:
        bundle.append(item)
        size += item.size or 0
        if len(bundle) == _BUNDLE or size >= _SMALL_FILE // 4:
            yield bundle
            bundle, size = [], 0
    if bundle:
        yield bundle


def _size(path: str) -> int | None:
    try:
        return None if path == "-" else os.stat(path).st_size or None
    except OSError:
        return None
