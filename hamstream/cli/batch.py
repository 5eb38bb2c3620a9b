"""Shows a job on many files: a line for each that is worth one, and a summary of each walk."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hamstream.cli.errors import Exit, exit_of, reason_of
from hamstream.cli.presenter import Presenter
from hamstream.disk.names import output_name
from hamstream.report import Report
from hamstream.result import FileResult
from hamstream.units import counted, format_size

if TYPE_CHECKING:
    from hamstream.disk.delivery import DeliveredFile
    from hamstream.files.batch import BatchResult


@dataclass
class Shown:
    """How one file is shown."""

    verdict: str
    """A word or two, counted in a folder's summary."""
    line: str
    is_routine: bool = False
    """It is not worth a line of its own in a folder."""
    is_warning: bool = False
    """It is shown even with -q, though the exit code is 0."""
    picture: Sequence[str] = ()
    """Lines that were asked for, and so follow `line` even with -q."""
    notes: Sequence[str] = ()
    totals: Mapping[str, int] = field(default_factory=dict)
    """Amounts to add up for a folder's summary."""


class Batch:
    def __init__(
        self,
        show: Presenter,
        describe: Callable[[Any], Shown],
        paths: Sequence[str] = (),
        *,
        recursive: bool = False,
        repairable: Exit = Exit.RIGHT,
    ) -> None:
        self.totals = Counter[str]()
        self._show, self._describe, self._repairable = show, describe, repairable
        self._paths, self._recursive = paths, recursive
        self._verdicts = Counter[str]()
        self._empty_folders: list[tuple[FileResult, Exception]] = []

    def add(self, file: FileResult) -> None:
        show = self._show
        if file.error and reason_of(file.error) == "empty":
            self._empty_folders.append((file, file.error))
            return
        if file.error and not file.damage:  # it failed before anything was found
            self._verdicts["failed"] += 1
            show.record(file, show.fail(file.error, file.path))
            return
        shown, code = self._describe(file), exit_of(file, self._repairable)
        self._verdicts[shown.verdict] += 1
        self.totals.update(shown.totals)
        show.record(file)
        is_walked = self._recursive and [file.path] != self._paths
        if not shown.line or (is_walked and shown.is_routine):
            return
        show.tell(shown.line, code, is_warning=shown.is_warning)
        for line in shown.picture:
            show.say(line)
        for line in shown.notes:
            show.note(line)

    def sum_up(self, result: "BatchResult", more: Iterable[str] = ()) -> None:
        if not self._recursive:
            return
        show, files = self._show, counted(self._verdicts.total(), "file")
        if self._verdicts:
            show.note(f"{files}: {tally(self._verdicts)}")
        for left_out in result.left_out:
            show.note(str(left_out))
        for line in more:
            show.note(line)
        for folder, error in self._empty_folders:
            show.record(folder, show.fail(error))


def tally(verdicts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())


def report_of(file: FileResult) -> Report:
    """The report of a file that was checked, which always has one."""
    return file.report or Report()


def describe_delivery(file: "DeliveredFile") -> str:
    name, damage = output_name(file.output), report_of(file).describe()
    if file.kept == "all":
        return f"{format_size(file.bytes)} -> {name}; {damage}"
    if file.kept == "salvage":
        return f"{damage}; what is right is salvaged in {name}"
    done = "nothing was written" if file.kept == "nothing" else "the output stops before that"
    return f"{damage}; {done} (--salvage keeps what is right)"
