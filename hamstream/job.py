"""One call of the library: the options that all its functions share, and the news that it sends."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cache, wraps
from typing import ParamSpec, TypedDict, TypeGuard, TypeVar, cast

from hamstream.report import HamstreamError
from hamstream.result import FileResult, Notice, Progress

PathName = str | os.PathLike[str]
Paths = PathName | Iterable[PathName]
OnProgress = Callable[[Progress], object]
Advance = Callable[[int], None]
"""Is told each time that so many more bytes are done."""

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_BEST_TO_WORST = (
    "unchanged",
    "forgotten",
    "unprotected",
    "current",
    "clean",
    "sent",
    "protected",
    "undone",
    "corrected",
    "error",
    "uncorrectable",
)


class Common(TypedDict, total=False):
    """The options that every function takes, if it takes `progress`."""

    jobs: int
    """How many processes to use. With the default of 1, work on files never forks."""
    collect: bool
    """With False, the result lists no files, so that memory does not grow with their number."""
    own_files: Paths
    """Files that the caller writes meanwhile. A walk skips them, and no sender replaces them."""


def path_from(path: PathName) -> str:
    """The string "-" stands for stdin or stdout, but a Path of that name is a file."""
    name = os.fsdecode(path)
    return "./-" if name == "-" and not isinstance(path, str) else name


def optional_path(path: PathName | None) -> str | None:
    """An empty name is refused here, or it would pass for none. As an input it is only missing."""
    if path is None:
        return None
    if not (name := path_from(path)):
        raise ValueError("a path cannot be empty")
    return name


def is_one_path(paths: Paths) -> TypeGuard[PathName]:
    return isinstance(paths, str | bytes | os.PathLike)


def paths_from(paths: Paths) -> list[str]:
    listed = [paths] if is_one_path(paths) else cast(Iterable[PathName], paths)
    return list(map(path_from, listed))


def only_path(paths: Paths) -> str:
    if len(listed := paths_from(paths)) != 1:
        raise ValueError(f"this takes one input, not {len(listed)}")
    return listed[0]


class _CallbackError(Exception):
    """Carries an error of `progress` past the handlers that would blame a file for it."""


def stoppable(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Marks a function that runs a Job. What its `progress` raises comes out of it unchanged."""

    @wraps(function)
    def run(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Returned:
        try:
            return function(*arguments, **options)
        except _CallbackError as carrier:
            raise carrier.args[0] from None

    return run


class Job:
    """Passes each piece of news to the caller's `progress`, and gathers the result."""

    def __init__(
        self,
        progress: OnProgress | None,
        *,
        jobs: int = 1,
        collect: bool = True,
        own_files: Paths = (),
    ) -> None:
        if jobs < 1:
            raise ValueError("jobs must be at least 1")
        self.processes, self.own_files = jobs, paths_from(own_files)
        self.done = 0
        self.detail = ""
        self.warnings: list[str] = []
        self._progress, self._collect = progress, collect
        self._stage = Progress("starting", "", 0, lambda: None)
        self._plan: Sequence[str] = ()
        self._step = 0
        self._files: list[FileResult] = []
        self._outcomes: set[str] = set()

    @property
    def is_followed(self) -> bool:
        """Whether anybody would see a file's result, which is costly to make for millions."""
        return self._collect or self._progress is not None

    def plan(self, *stages: str) -> None:
        """Say which stages may follow. Any other counts as a part of the one before it."""
        self._plan = [*self._plan[: self._step + 1], *stages]

    def begin(
        self, stage: str, total: int | Callable[[], int | None] | None = None, subject: str = ""
    ) -> Advance:
        """Start a stage of `total` bytes. One that is costly to learn is given as a function."""
        if stage in self._plan[self._step :]:
            self._step = self._plan.index(stage, self._step)
        measure = cache(total) if callable(total) else lambda: total
        self._stage, self.done = Progress(stage, subject, 0, measure), 0
        self._tell()
        return self.advance

    def advance(self, amount: int) -> None:
        self.done += amount
        self._tell()

    def info(self, text: str) -> None:
        self._tell(notice=Notice(text, "info"))

    def notice(self, text: str) -> None:
        self._tell(notice=Notice(text, "notice"))

    def warn(self, text: str, reason: str = "", *, is_kept: bool = False) -> None:
        """A warning that `is_kept` goes into the result too."""
        if is_kept:
            self.warnings.append(text)
        self._tell(notice=Notice(text, "warning", reason))

    def finish(self, file: FileResult) -> None:
        self._outcomes.add(file.outcome)
        if self._collect:
            self._files.append(file)
        self._tell(file)

    def summary(self, best: str) -> tuple[str, tuple[FileResult, ...]]:
        """The status and the files of a Result. The status is `best` unless a file did worse."""
        return max([best, *self._outcomes], key=_BEST_TO_WORST.index), tuple(self._files)

    def _tell(self, file: FileResult | None = None, notice: Notice | None = None) -> None:
        if self._progress:
            stage, subject, _, measure = self._stage[:4]
            step = (self._step + 1, len(self._plan)) if self._plan else None
            news = Progress(stage, subject, self.done, measure, self.detail, file, notice, step)
            try:
                self._progress(news)
            except (HamstreamError, OSError) as error:
                raise _CallbackError(error) from None
