"""Puts what `verify` and `repair` have found into words."""

from collections import Counter
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING

from hamstream.cli.batch import Shown, report_of, tally
from hamstream.cli.errors import Exit, exit_of, reason_of
from hamstream.cli.presenter import Presenter
from hamstream.disk.finding import State
from hamstream.report import Report
from hamstream.result import FileResult
from hamstream.units import counted, format_size

if TYPE_CHECKING:
    from hamstream.files.verify import CheckedFile
    from hamstream.sets.results import CheckedSet, EntryResult


def describe_check(file: "CheckedFile", sets: Container[str], outcome: str = "") -> Shown:
    """How to show a `.ham`, or a file with a sidecar. `outcome` follows its state.

    `sets` are those that the same command checks.
    """
    if file.status == "unprotected":
        return Shown("with no sidecar", f"{file.path}: no sidecar")
    line = f"{file.name}: {_state(file)}{outcome}"
    shown = Shown(_verdict(file), line, is_routine=file.status == "clean")
    others = (other for other in file.unchecked if other not in sets)
    shown.notes = [f"{other} lies beside it, and was not checked." for other in others]
    if not file.original:
        return shown
    shown.totals = {"edited" if file.state is State.EDITED else "compared": 1}
    shown.is_routine &= file.state is State.INTACT
    if file.warning:
        shown.line += f"; {file.warning}"
        shown.is_warning = True
    elif file.has_rotten_original:
        shown.verdict = "with a rotten original"
        shown.line = f"{file.original}: looks rotten; recover gives what its .ham holds"
    return shown


def describe_originals(totals: Counter[str]) -> Iterator[str]:
    if count := totals["compared"]:
        yield f"{counted(count, 'original')} beside a .ham compared with it"
    if count := totals["edited"]:
        yield f"{counted(count, 'original')} not checked: edited since the .ham was made"


def _verdict(file: "CheckedFile") -> str:
    if file.renamed_from:
        return "renamed"
    if file.edited and not file.after_repair:
        return "edited"
    if file.status == "corrected" and not file.after_repair:
        return "repairable"
    return "beyond repair" if file.status == "uncorrectable" else file.status


def _state(file: "CheckedFile") -> str:
    report, is_lost = report_of(file), file.status == "uncorrectable"
    margin = f"{int(100 * report.margin)}% margin left"
    if file.renamed_from:
        return f"is {file.renamed_from} renamed; protect -r moves its sidecar"
    if file.is_unrelated and (file.after_repair or not file.edited):
        return f"{report.describe()}; the sidecar may belong to another file"
    if file.edited and not file.after_repair:
        return f"looks edited, as {file.why}; that {'cannot' if is_lost else 'can'} be undone"
    if is_lost and file.edited and not file.looks_rotten:
        return "too much has changed to undo it all, so nothing was changed"
    if is_lost and file.has_sidecar and file.state is State.INTACT:
        return "its sidecar is too damaged to check it all; protect --update remakes it"
    if is_lost:
        return report.describe()
    if file.status == "clean":
        return f"clean, {margin}"
    if file.after_repair:
        return f"repaired: {report.describe()}"
    return f"repairable, {margin} ({_damage(report)})"


def _damage(report: Report) -> str:
    """As `Report.describe`, for a check that has changed nothing."""
    sizes = (
        (report.rebuilt_bytes, "missing"),
        (report.misplaced_bytes, "out of order"),
        (report.skipped_bytes, "of junk"),
        (report.unreadable_bytes, "unreadable"),
    )
    flips = [f"{counted(report.corrected_bits, 'bit')} flipped"] if report.corrected_bits else []
    return ", ".join(flips + [f"{format_size(size)} {what}" for size, what in sizes if size])


def describe_margin(spare: int, share: float) -> str:
    return f"  margin: {format_size(spare)} more could be lost ({int(100 * share)}% left)"


def local_time(iso: str) -> str:
    from datetime import datetime  # slow to load

    return f"{datetime.fromisoformat(iso).astimezone():%Y-%m-%d %H:%M}"


class SetLines:
    """Shows the files of one set as they come, and then a summary."""

    def __init__(self, show: Presenter, repairable: Exit, repaired: str = "now repaired") -> None:
        self.verdicts = Counter[str]()
        self.unreverted = self.left_out = 0
        """How many files a copy holds as they are, though they differ, and how many it lacks."""
        self._show, self._repairable, self._repaired = show, repairable, repaired

    def add(self, file: "EntryResult") -> None:
        show, error = self._show, None
        if file.error:
            error = show.fail(file.error)
            if type(file) is FileResult:  # it concerns no entry of the set
                return show.record(file, error)
        elif file.kind == "set":
            show.tell(f"{file.path}: {file.condition}", exit_of(file, self._repairable))
        elif self._is_worth_a_line(file):
            line = f"{file.path}: {file.condition}{self._outcome(file)}"
            show.tell(line, exit_of(file, self._repairable))
        if not file.is_repaired and file.status in ("error", "uncorrectable"):
            if file.edited and (not file.error or reason_of(file.error) in ("edited", "lost")):
                self.unreverted += 1
            else:
                self.left_out += 1
        if file.kind == "file" or file.state not in (State.INTACT, State.NEW):
            show.record(file, error)
            if file.kind != "set":
                self.verdicts[self._verdict(file)] += 1

    def sum_up(self, found: "CheckedSet", *, with_margin: bool) -> None:
        show = self._show
        if found.lacks_checksums:
            show.say("  some checksums are lost, so a file called damaged may be sound")
        show.note(f"{found.path}: {tally(self.verdicts) or 'no files'}")
        if found.shortfall and found.is_lost:
            show.say(f"  the parity is about {format_size(found.shortfall)} short")
        if with_margin:
            show.note(describe_margin(found.spare_bytes, found.margin))

    def _is_worth_a_line(self, file: "EntryResult") -> bool:
        """A folder that has come, or moved, shows in the lines of what it holds."""
        if file.state is State.INTACT and not file.renamed_from:
            return False
        return file.kind != "folder" or file.state not in (State.INTACT, State.NEW)

    def _outcome(self, file: "EntryResult") -> str:
        is_lost = file.status == "uncorrectable"
        if file.is_repaired:
            return f", {self._repaired}"
        if file.edited:
            return "; the set cannot undo that" if is_lost else "; repair --force undoes every edit"
        if is_lost:
            return ", beyond repair"
        if file.is_outdated:
            return ", so repair leaves it"
        return ", repairable" if file.status == "corrected" else ""

    def _verdict(self, file: "EntryResult") -> str:
        if file.is_repaired:
            return "repaired"
        if file.edited:
            return "edited"
        if file.status == "clean":
            return "renamed" if file.renamed_from else "clean"
        if file.status == "corrected":
            return "missing" if file.missing else "damaged"
        return {"error": "failed", "uncorrectable": "beyond repair", "unprotected": "new"}[
            file.status
        ]
