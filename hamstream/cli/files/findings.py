"""Turns a decoder's findings into a result: a line, a report record, and a map."""

from hamstream.cli.exits import Exit
from hamstream.cli.files.batch import Result
from hamstream.cli.output.damage_map import draw_map
from hamstream.cli.output.messages import counted
from hamstream.container import Outcome
from hamstream.files.batch import Turn
from hamstream.files.verify import Checked
from hamstream.report import Range, Report
from hamstream.units import format_size

_MOST_BUCKETS = 4096


class Watcher:
    """Follows a decoding pass, for the progress bar and the map."""

    def __init__(self, turn: Turn, *, draw: bool, mends: bool = True) -> None:
        self._advance, self._draw, self._mends = turn.advance, draw, mends
        self._bucket = 1
        self._corrected: set[int] = set()

    def __call__(self, outcome: Outcome) -> None:
        frame = outcome.frame
        self._advance(frame.size if frame and not frame.sidecar else outcome.length)
        if not self._draw:
            return
        # Buckets double as the data grows, so the map of any file takes the same memory.
        while outcome.offset + outcome.length > self._bucket * _MOST_BUCKETS:
            self._bucket *= 2
            self._corrected = {bucket // 2 for bucket in self._corrected}
        for offset, length in outcome.mended:
            start = outcome.offset + offset
            last = start + max(length - 1, 0)
            self._corrected.update(range(start // self._bucket, last // self._bucket + 1))

    def result(self, line: str, report: Report, *, repairable: Exit = Exit.RIGHT) -> Result:
        code = {"clean": Exit.RIGHT, "corrected": repairable, "uncorrectable": Exit.LOST}
        verdict = {"uncorrectable": "beyond repair"}.get(report.status, report.status)
        if code[report.status] == Exit.REPAIRABLE:
            verdict = "repairable"
        picture = self._picture(report) if self._draw else []
        clean = report.status == "clean"
        return Result(verdict, line, report.as_dict(), code[report.status], clean, picture)

    def _picture(self, report: Report) -> list[str]:
        corrected = [Range(bucket * self._bucket, self._bucket) for bucket in self._corrected]
        word = "corrected" if self._mends else "repairable"
        return draw_map(report.bytes, corrected, report.uncorrectable, word)


def describe_check(checked: Checked, *, mended: bool) -> str:
    """One line on what `verify` has found, or on what `repair` has made of it."""
    return f"{checked.subject.file or checked.parity.name}: {_state(checked, mended=mended)}"


def _state(checked: Checked, *, mended: bool) -> str:
    report, pair, namesake = checked.report, checked.pair, checked.namesake
    lost, margin = report.status == "uncorrectable", f"{int(100 * report.margin)}% margin left"
    if namesake and not namesake.is_still_there:
        return f"is {namesake.name} renamed; protect -r moves its sidecar"
    if pair and pair.matches_nothing and (mended or not report.edited):
        return f"{report.describe()}; the sidecar may belong to another file"
    if checked.verdict and report.edited and not mended:
        return f"looks edited, as {checked.verdict.reason}; that can{'not' * lost} be undone"
    if pair and lost and report.edited and not pair.looks_rotten:
        return "too much has changed to undo it all, so nothing was changed"
    if pair and lost and not pair.differs:
        return "its sidecar is too damaged to check it all; protect --update remakes it"
    if lost:
        return report.describe()
    if report.status == "clean":
        return f"clean, {margin}"
    return (
        f"repaired: {report.describe()}" if mended else f"repairable, {margin} ({_damage(report)})"
    )


def _damage(report: Report) -> str:
    """As `Report.describe`, for a check that has changed nothing."""
    sizes = (
        (report.rebuilt_bytes, "missing"),
        (report.misplaced_bytes, "out of order"),
        (report.skipped_bytes, "of junk"),
        (report.unreadable_bytes, "unreadable"),
    )
    flips = [f"{counted(report.corrected_bits, 'bit')} flipped"] * bool(report.corrected_bits)
    return ", ".join(flips + [f"{format_size(size)} {what}" for size, what in sizes if size])
