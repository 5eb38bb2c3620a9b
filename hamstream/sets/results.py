"""Puts the findings on a set into results, and into words."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from hamstream.disk.finding import State
from hamstream.report import Range, Report
from hamstream.result import FileResult, FrozenReport, Result, blamed_on, frozen, refusal
from hamstream.sets.examination import Examination, SetHealth
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree
from hamstream.units import counted, format_size


@dataclass(frozen=True, kw_only=True)
class EntryResult(FileResult):
    """A file, folder or link of a set, or the set file itself."""

    state: State = State.INTACT
    kind: Literal["file", "folder", "link", "set"] = "file"
    condition: str = "clean"
    """What has happened to it, in a few words."""
    is_repaired: bool = False
    is_outdated: bool = False
    """It is missing, and is put back only by force."""

    def _more_keys(self) -> dict[str, Any]:
        return {"missing": self.missing, "renamed_from": self.renamed_from, "edited": self.edited}


@dataclass(frozen=True, kw_only=True)
class CheckedSet(Result):
    """A set as `verify` found it, or as `repair` left it."""

    path: str
    spare_bytes: int
    """How many more bytes in a row could be lost."""
    margin: float
    """The share of the set's strength that is left, from 0 to 1."""
    shortfall: int
    """How many more bytes of parity it would take to rebuild everything."""
    is_harmed: bool
    is_lost: bool
    lacks_checksums: bool
    undo_record: str | None
    extent: int
    """The length of the files laid end to end. The ranges below are counted in that."""
    repairable: tuple[Range, ...]
    lost: tuple[Range, ...]


class Repairs(NamedTuple):
    """What a repair has done. With the defaults it is what `verify` does, which is nothing."""

    repaired: Container[FindingKey] = ()
    errors: Mapping[FindingKey, OSError] = MappingProxyType({})
    set_error: OSError | None = None
    is_set_repaired: bool = False
    undo_record: str | None = None
    journal_error: OSError | None = None
    journal_harm: str = ""
    """What was wrong with the journal, if the repair has taken that on."""


def report_on(found: Examination, done: Repairs, *, with_set: bool = True) -> CheckedSet:
    """Tell the job of each file, and then of the set file if that is damaged."""
    job, layout, assessment = found.budget.job, found.layout, found.assessment
    margin = assessment.spare / layout.room if layout.room else 1.0
    no_damage, is_any_checked = frozen(Report(margin=margin)), False
    job.begin("reporting")
    for finding in found.findings():
        is_any_checked = is_any_checked or finding.entry.is_file or finding.is_harmed
        is_routine = finding.state is State.INTACT and not finding.renamed_from
        if not is_routine or (done.errors and finding.key in done.errors):
            job.finish(result_for(finding, found.tree, margin, done))
        elif finding.entry.is_file:
            path = found.tree.path(finding.name)
            job.finish(EntryResult(path, "clean", finding.entry.size, no_damage))
    if found.scope.ignored.patterns and not is_any_checked:
        error = refusal("all-excluded", "the exclusions leave nothing to check", found.stored.path)
        job.finish(FileResult(found.stored.path, "error", error=error))
    is_set_damaged = with_set and found.health.is_damaged
    for file in results_for_set(found.stored, found.health, margin, done) if with_set else ():
        job.finish(file)
    for line in found.stored.journal.warnings():
        job.warn(line, is_kept=True)
    return CheckedSet(
        *job.summary("clean"),
        path=found.stored.path,
        spare_bytes=layout.as_run(assessment.spare),
        margin=margin,
        shortfall=assessment.shortfall,
        is_harmed=bool(found.harmed),
        is_lost=any(finding.is_lost for finding in found.harmed),
        lacks_checksums=is_set_damaged and not found.stored.catalog.is_complete(),
        undo_record=done.undo_record,
        extent=layout.data_end,
        repairable=_ranges(found, lost=False),
        lost=_ranges(found, lost=True),
        warnings=tuple(job.warnings),
    )


def describe(finding: EntryFinding, tree: Tree) -> str:
    """What has happened to a file, in a few words."""
    lost, parts = sum(length for _, length in finding.holes), []
    if finding.renamed_from:
        parts.append(f"renamed from {tree.path(finding.renamed_from)}")
    match finding.state:
        case State.NEW:
            parts.append("new")
        case State.MISSING:
            parts.append(f"missing ({format_size(lost)})" if lost else "missing")
        case State.ROTTEN:
            amount = _amount_of_damage(finding, lost)
            if finding.check and (unreadable := finding.check.unreadable):
                parts.append(f"partly unreadable (I/O error on {format_size(unreadable)})")
            else:
                parts.append(f"damaged ({amount})" if amount else "damaged")
        case State.EDITED:
            parts.append(f"edited ({finding.why})")
        case State.UNCLEAR:
            parts.append(f"damaged or edited ({finding.why})")
        case State.UNREAD:
            parts.append(f"not checked ({finding.why})")
    if finding.outdated_by:
        parts.append(f"but {tree.path(finding.outdated_by)} has changed since")
    if finding.may_be_removed:
        parts.append("perhaps on purpose, in an update that is lost")
    if finding.suspect:
        parts.append(f"perhaps rotted into {tree.path(finding.suspect)}")
    return ", ".join(parts) or "clean"


def entry_result(
    finding: EntryFinding,
    tree: Tree,
    status: str,
    damage: FrozenReport | None = None,
    error: OSError | None = None,
    *,
    is_repaired: bool = False,
) -> EntryResult:
    entry = finding.entry
    return EntryResult(
        tree.path(finding.name),
        status,
        entry.size,
        damage,
        error=error,
        missing=finding.state == State.MISSING,
        edited=finding.may_be_edited,
        renamed_from=finding.renamed_from and tree.path(finding.renamed_from),
        state=finding.state,
        kind="file" if entry.is_file else "folder" if entry.is_folder else "link",
        condition=describe(finding, tree),
        is_repaired=is_repaired,
        is_outdated=bool(finding.outdated_by) or finding.may_be_removed,
    )


def _amount_of_damage(finding: EntryFinding, lost: int) -> str:
    if finding.flipped_bits and not finding.rebuilt_bytes:
        return f"{counted(finding.flipped_bits, 'bit')} flipped"
    amounts = [format_size(lost)] if lost else []
    if finding.shifted_bytes:
        amounts.append("bytes have slipped")
    return ", ".join(amounts)


def result_for(finding: EntryFinding, tree: Tree, margin: float, done: Repairs) -> EntryResult:
    size, error = finding.entry.size, done.errors.get(finding.key)
    report = Report(size, margin=margin)
    if finding.check:
        report.unreadable_bytes = finding.check.unreadable
        report.skipped_bytes = max(tree.entries[finding.name].size - size, 0)
    if finding.is_lost:
        report.uncorrectable = list(finding.holes) or [Range(0, size)]
    elif finding.check:
        report.corrected_bits, report.rebuilt_bytes = finding.flipped_bits, finding.rebuilt_bytes
        report.misplaced_bytes = finding.shifted_bytes
    elif finding.is_harmed:
        report.rebuilt_bytes = size
    is_repaired = finding.key in done.repaired
    if finding.state == State.UNREAD and not (is_repaired or error):
        reason = "unread-lost" if finding.is_lost else "unread"
        error = refusal(reason, describe(finding, tree), tree.path(finding.name))
    if error or finding.is_lost:
        status = "error" if error else "uncorrectable"
    else:
        status = {State.NEW: "unprotected", State.INTACT: "clean"}.get(finding.state, "corrected")
    return entry_result(finding, tree, status, frozen(report), error, is_repaired=is_repaired)


def failure_of(finding: EntryFinding, tree: Tree, error: OSError, undone: str) -> OSError:
    """Says what was found of a file, and why it could not be written."""
    cause = f"{describe(finding, tree)}; {undone}: {error.strerror}"
    return OSError(error.errno, cause, tree.path(finding.name))


def results_for_set(
    stored: SetFile, health: SetHealth, margin: float, done: Repairs
) -> Iterator[EntryResult]:
    """One for the base and one for the journal, if they are damaged."""

    def result(
        path: str, report: Report, condition: str, error: OSError | None, is_repaired: bool
    ) -> EntryResult:
        if error:
            error = blamed_on(path, error)
            error.strerror = condition = f"{condition}: {error.strerror}"
        return EntryResult(
            path,
            "error" if error else "corrected",
            report.bytes,
            frozen(report),
            error=error,
            state=State.ROTTEN,
            kind="set",
            condition=condition,
            is_repaired=is_repaired,
        )

    if health.is_damaged:
        report = Report(stored.shape.size, margin=margin)
        report.rebuilt_bytes, report.unreadable_bytes = health.lost_parity, health.unreadable
        condition = "is damaged"
        if done.set_error:
            condition = "is not repaired"
        elif done.is_set_repaired:
            condition = "was damaged, and is repaired"
        elif health.unreadable:
            condition = f"is partly unreadable (I/O error on {format_size(health.unreadable)})"
        yield result(
            stored.path, report, f"the set itself {condition}", done.set_error, done.is_set_repaired
        )
    if harm := done.journal_harm or stored.journal.harm(health.damaged_copies):
        if done.journal_error:
            harm += ", and is not repaired"
        elif done.journal_harm:
            harm += "; the rest is in order again" if stored.journal.loss else ", now repaired"
        is_repaired = bool(done.journal_harm and not done.journal_error)
        yield result(
            stored.journal.path, Report(margin=margin), harm, done.journal_error, is_repaired
        )


def _ranges(found: Examination, *, lost: bool) -> tuple[Range, ...]:
    return tuple(
        Range(found.layout.starts[finding.member] + offset, length)
        for finding in found.harmed
        if finding.member is not None
        and finding.member < found.layout.parity
        and finding.is_lost == lost
        for offset, length in finding.holes
    )


@dataclass(frozen=True, kw_only=True)
class ProtectedEntry(EntryResult):
    """A file that a set now holds, or has forgotten."""

    output: str
    stored_bytes: int | None = None
    """Its share of the set, so that these add up to the whole."""
    old: str | None = None

    def _more_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"bytes": self.bytes, "output": self.output}
        if self.stored_bytes is not None:
            keys["stored_bytes"] = self.stored_bytes
        return keys | super()._more_keys() | ({"old": self.old} if self.old else {})
