"""Runs a command over some sets: their progress, their lines, and the worst exit code."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from hamstream.cli.exits import Exit, UsageError, exit_for, worst
from hamstream.cli.output.messages import explain, say
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import error_facts, report_lines
from hamstream.report import HamstreamError
from hamstream.sets.budget import DEFAULT_MEMORY, LEAST_MEMORY, Advance, Budget
from hamstream.system.processes import default_jobs
from hamstream.units import format_size


@dataclass
class Run:
    jobs: int | None = None
    memory: int | None = None
    report: str | None = None
    quiet: bool = False
    appends: bool = False
    """The report has lines about other inputs already."""

    def __post_init__(self) -> None:
        if self.memory is not None and self.memory < LEAST_MEMORY:
            raise UsageError(f"--memory must be at least {format_size(LEAST_MEMORY)}")
        self._bar, self._codes = ExitStack(), set[Exit]()
        self.budget = Budget(
            self.jobs or default_jobs(), self.memory or DEFAULT_MEMORY, self._begin
        )
        self.own = () if self.report in (None, "-") else (self.report,)

    def over(
        self, paths: Sequence[str], job: Callable[[str], None], data: Iterable[str | None]
    ) -> Exit:
        """One bad set stops nothing. The report may not be any of the `data`."""
        with report_lines(self.report, [*paths, *data], append=self.appends) as self.write_line:
            for path in paths:
                try:
                    with self._bar:
                        job(path)
                except (HamstreamError, OSError) as error:
                    self.tell(line := explain(error, path), exit_for(error))
                    self.write_line(error_facts(line), path)
        return worst(self._codes)

    def tell(self, line: str, code: Exit = Exit.RIGHT) -> None:
        self._codes.add(code)
        if code != Exit.RIGHT or not self.quiet:
            self.show(line if code in (Exit.RIGHT, Exit.REPAIRABLE) else f"hamstream: {line}")

    def warn(self, line: str) -> None:
        """Shown even with -q, though it leaves the exit code alone."""
        self.show(f"hamstream: {line}")

    def show(self, line: str) -> None:
        self._bar.close()
        say(line)

    def _begin(self, doing: str, total: int) -> Advance:
        self._bar.close()
        return self._bar.enter_context(Progress(doing, lambda: total, quiet=self.quiet)).advance
