"""Shows one job over many inputs: a bar, report lines, a summary, and the worst exit code."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any

from hamstream.cli.exits import Exit, UsageError, exit_for, worst
from hamstream.cli.output.messages import counted, explain
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import WriteLine, error_facts, report_lines
from hamstream.files.batch import Job, Turn, run_batch
from hamstream.files.inputs import Input, Inputs, Omission
from hamstream.report import HamstreamError
from hamstream.system.processes import default_jobs
from hamstream.system.terminal import reader_left

__all__ = ["Batch", "Input", "Result", "Turn"]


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
    """Lines that were asked for, and so follow `line` even with -q."""
    notes: list[str] = field(default_factory=list)
    """Lines that follow `line` whenever that is shown, but for -q."""
    is_warning: bool = False
    """Shown even with -q, though the exit code is 0."""
    is_idle: bool = False
    """There was nothing to check."""
    totals: dict[str, int] = field(default_factory=dict)
    """Amounts to add up for a folder's summary."""


@dataclass
class Batch:
    inputs: Inputs
    output: str | None = None
    related: Callable[[str], Iterable[str]] = lambda path: ()
    """The other files that the job on a path reads or writes."""
    report: str | None = None
    quiet: bool = False
    jobs: int | None = None
    idle: str | None = None
    """What to say, with exit code 4, of a folder in which there was nothing to do."""
    summarize: Callable[[Counter[str]], Iterable[str]] = lambda totals: ()
    """More lines for a folder's summary."""
    before: Callable[[], object] = lambda: None
    """Runs first, once the command line is known to be sound."""

    def run(self, job: Callable[[Input, Turn], Result]) -> Exit:
        self._check_usage()
        paths = self.inputs.paths
        self.inputs.report = self.report
        touched = [self.output, *paths, *(other for path in paths for other in self.related(path))]
        label = paths[0] if len(paths) == 1 else f"{len(paths)} inputs"
        with (
            report_lines(self.report, touched) as write_line,
            Progress(label, self._total, quiet=self.quiet) as progress,
        ):
            self.before()
            tally = _Tally(progress, write_line, self.quiet)
            # What follows a gap in a pipe would be in the wrong place.
            inputs = takewhile(lambda _: self.output != "-" or not tally.exit, self.inputs)
            turn = Turn(self.jobs or default_jobs(), progress.advance)
            guarded = Job(partial(_attempt, job), failure)
            run_batch(filter(tally.admit, inputs), guarded, turn, tally.show)
            if self.inputs.recursive:
                self._sum_up(tally, progress)
        return tally.exit

    def _sum_up(self, tally: "_Tally", progress: Progress) -> None:
        if not self.quiet:
            for line in (*tally.summary(), *self.summarize(tally.totals)):
                progress.say(line)
        elif tally.omissions[Omission.SET]:  # or silence would say that its files are sound
            progress.say(f"hamstream: {tally.left_out(Omission.SET)}")
        if self.idle:
            for folder in self.inputs.barren(tally.busy):
                error = HamstreamError(self.idle)
                tally.show(Input(folder), failure(Input(folder), error))

    def _total(self) -> int | None:
        return sum(item.size or 0 for item in self.inputs if not item.omission) or None

    def _check_usage(self) -> None:
        paths = self.inputs.paths
        if self.output is not None and self.inputs.recursive:
            raise UsageError("-o names one output, so it cannot go with -r")
        if self.output not in (None, "-") and len(paths) > 1:
            raise UsageError("-o names one output, but there are several inputs")
        if paths.count("-") > 1:
            raise UsageError("stdin can be read only once")


class _Tally:
    def __init__(self, progress: Progress, write_line: WriteLine, quiet: bool) -> None:
        self._progress, self._write_line, self._quiet = progress, write_line, quiet
        self._verdicts, self.omissions = Counter[str](), Counter[Omission]()
        self._examples: dict[Omission, str] = {}
        self._done = 0
        self.exit, self.totals = Exit.RIGHT, Counter[str]()
        self.busy: set[str | None] = set()
        """The folders in which there was something to do."""

    def admit(self, item: Input) -> bool:
        if item.omission:
            self.omissions[item.omission] += 1
            self._examples.setdefault(item.omission, item.path)
        return not item.omission

    def show(self, item: Input, result: Result) -> None:
        self._done += item.size or 0
        self._progress.advance(self._done - self._progress.done)
        self._verdicts[result.verdict] += 1
        self.totals.update(result.totals)
        self.exit = worst([self.exit, result.exit])
        if not result.is_idle:
            self.busy.add(item.root)
        self._write_line(result.record, item.path)
        if not result.line or (item.walked and result.routine):
            return
        if result.exit or result.is_warning or not self._quiet:
            is_trouble = result.is_warning or result.exit not in (Exit.RIGHT, Exit.REPAIRABLE)
            self._progress.say("hamstream: " * is_trouble + result.line)
        for line in result.picture + ([] if self._quiet else result.notes):
            self._progress.say(line)

    def summary(self) -> Sequence[str]:
        counts = ", ".join(
            f"{count:,} {verdict}" for verdict, count in self._verdicts.most_common()
        )
        line = counted(self._verdicts.total(), "file") + f": {counts}" * bool(counts)
        return [line, *map(self.left_out, self.omissions)]

    def left_out(self, omission: Omission) -> str:
        more = f" and {self.omissions[omission] - 1:,} more" * (self.omissions[omission] > 1)
        return f"left out ({omission.value}): {self._examples[omission]}{more}"


def _attempt(job: Callable[[Input, Turn], Result], item: Input, turn: Turn) -> Result:
    """One bad file stops nothing."""
    try:
        if item.error:
            raise item.error
        return job(item, turn)
    except (HamstreamError, OSError, UsageError) as error:
        return failure(item, error)


def failure(item: Input, error: Exception) -> Result:
    unnamed = item.path == "-" and isinstance(error, UsageError)
    line = explain(error, None if unnamed else "stdin" if item.path == "-" else item.path)
    return Result("failed", "" if reader_left(error) else line, error_facts(line), exit_for(error))
