"""Shows what a command does: lines and progress on stderr, the report, and the exit code."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Protocol, Self

from hamstream.cli.errors import ADVICE, Exit, exit_for, reason_of, worse
from hamstream.cli.messages import say
from hamstream.cli.progress import Bar, StatusLine
from hamstream.cli.reports import WriteLine, open_report
from hamstream.disk.names import input_name
from hamstream.job import Common, OnProgress
from hamstream.report import HamstreamError, explain
from hamstream.result import FileResult, Progress
from hamstream.system.processes import default_jobs
from hamstream.system.terminal import reader_left

if TYPE_CHECKING:
    from hamstream.sockets.endpoint import Server

_REFRESH = 0.25
_MOST_REMEMBERED = 100


class Following(Common):
    progress: OnProgress | None


class Presenter(ExitStack):
    def __init__(
        self,
        report: str | None,
        data_paths: Iterable[str | None],
        advice: Mapping[str, str],
        *,
        quiet: bool,
    ) -> None:
        """The report may be none of the `data_paths`."""
        super().__init__()
        self.quiet, self.exit = quiet, Exit.RIGHT
        self._report, self._data_paths, self._advice = report, data_paths, {**ADVICE, **advice}
        self._write_line: WriteLine | None = None
        self._stage: object = None
        self._warned = deque[str](maxlen=_MOST_REMEMBERED)
        self._bar: Bar | None = None
        self._status = StatusLine(quiet=quiet)
        self.callback(self.end_stage)

    def __enter__(self) -> Self:
        return self

    def say(self, line: str) -> None:
        """Show a line, even with --quiet."""
        self._status.show("")
        (self._bar.say if self._bar else say)(line)

    def note(self, line: str) -> None:
        if not self.quiet:
            self.say(line)

    def warn(self, line: str) -> None:
        self.say(f"hamstream: {line}")

    def warn_of_the_rest(self, warnings: Iterable[str]) -> None:
        """Show the warnings of a result, but for those that were shown as they came."""
        for line in warnings:
            if line not in self._warned:
                self.warn(line)

    def tell(self, line: str, code: Exit, *, is_warning: bool = False) -> None:
        """Show a line as its exit code deserves, and keep the code if it is the worst so far."""
        self.exit = worse(self.exit, code)
        if is_warning or code not in (Exit.RIGHT, Exit.REPAIRABLE):
            self.warn(line)
        elif code is Exit.REPAIRABLE:
            self.say(line)
        else:
            self.note(line)

    def explain(self, error: BaseException, subject: str | None = None) -> str:
        """The cause of an error, and the way out if there is one."""
        return explain(error, subject, self._advice.get(reason_of(error), "{}"))

    def fail(self, error: BaseException, path: str | None = None) -> str:
        """Show an error about an input, and keep its exit code. Returns its line."""
        code = exit_for(error)
        is_unnamed = path is None or (path == "-" and code is Exit.USAGE)
        line = self.explain(error, None if is_unnamed else input_name(str(path)))
        self.exit = worse(self.exit, code)
        if not reader_left(error):
            self.warn(line)
        return line

    def begin_report(self) -> None:
        """Call this once the job has what it needs, so that a false start spares an old report."""
        if self._report is not None and not self._write_line:
            self._write_line = self.enter_context(open_report(self._report, self._data_paths))

    def record(self, what: "Recordable", error: str | None = None) -> None:
        """Write a line of the report, if there is one. `error` is the line that was shown."""
        self.begin_report()
        if self._write_line:
            self._status.show("")  # the report may be going to the same terminal
            self._write_line(what.as_dict() | {"error": error} if error else what.as_dict())

    def following(
        self,
        on_file: Callable[[Any], object],
        jobs: int | None = 1,
        on_listening: Callable[[], object] = lambda: None,
    ) -> Following:
        """The arguments with which a function of the library tells this presenter of its work."""

        def follow(progress: Progress) -> None:
            if progress.file:
                on_file(progress.file)
            elif notice := progress.notice:
                show = {"info": self.note, "notice": self.say, "warning": self.warn}[notice.level]
                show(self._advice.get(notice.reason, "{}").format(notice))
                self._warned.append(str(notice))
            elif progress.measure is not self._stage:
                self._begin_stage(progress)
                if progress.stage == "listening":
                    on_listening()
                    self.say(f"listening on {progress.subject}")
            elif self._bar:
                self._bar.show(progress.done, progress.detail)

        own = [self._report] if self._report else []
        return {
            "progress": follow,
            "jobs": jobs or default_jobs(),
            "collect": False,
            "own_files": own,
        }

    def each(self, paths: Iterable[str], work: Callable[[str], None]) -> None:
        """Work on each path in turn. One that fails stops nothing."""
        self.begin_report()
        for path in paths:
            try:
                work(path)
            except (HamstreamError, OSError) as error:
                self.end_stage()
                self.record(FileResult(path, "error"), self.fail(error, path))

    def serve(
        self, server: "Server", status: Callable[[], str], greeting: str | None = None
    ) -> None:
        """Say where a server listens. Then run it, with `status` on show, until a signal."""
        import anyio

        from hamstream.system.loop import serve_until_signal

        def ready() -> None:
            self.say(f"listening on {server.place}")
            if greeting:
                self.note(greeting)

        async def refresh() -> None:
            while self._status.is_enabled:
                self._status.show(status())
                await anyio.sleep(_REFRESH)

        self.begin_report()
        serve_until_signal(server.run, refresh, ready=ready)

    def _begin_stage(self, progress: Progress) -> None:
        self.end_stage()
        self.begin_report()
        self._stage = progress.measure
        step = "{}/{} ".format(*progress.step) if progress.step else ""
        self._bar = Bar(
            step + (progress.subject or progress.stage), progress.measure, quiet=self.quiet
        )

    def end_stage(self) -> None:
        self._status.show("")
        if self._bar:
            self._bar.__exit__()
        self._bar = None


class Recordable(Protocol):
    def as_dict(self) -> dict[str, Any]: ...
