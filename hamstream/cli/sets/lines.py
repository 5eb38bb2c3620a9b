"""Puts a finding into words for people, into a report line, and into an exit code."""

from collections.abc import Callable
from typing import Any

from hamstream.cli.exits import Exit
from hamstream.cli.output.messages import counted
from hamstream.report import Range, Report
from hamstream.sets.finding import Finding, State
from hamstream.units import format_size

PathOf = Callable[[str], str]


def is_worth_a_line(finding: Finding) -> bool:
    """A folder that has come, or moved, shows in the lines of what it holds."""
    is_routine = finding.state == State.INTACT and not finding.is_renamed
    return finding.is_harmed or not (is_routine or finding.entry.is_folder)


def condition(finding: Finding, path_of: PathOf) -> str:
    """What has happened to it."""
    renamed = f"renamed from {path_of(finding.entry.name)}" if finding.is_renamed else ""
    lost = sum(length for _, length in finding.holes)
    if finding.flipped_bits and not finding.rebuilt_bytes:
        amount = f"{counted(finding.flipped_bits, 'bit')} flipped"
    else:
        amounts = [format_size(lost)] * bool(lost) + ["bytes have slipped"] * finding.is_shifted
        amount = ", ".join(amounts)
    words = {
        State.INTACT: "",
        State.NEW: "new",
        State.MISSING: f"missing ({format_size(lost)})" if lost else "missing",
        State.ROTTEN: f"damaged ({amount})" if amount else "damaged",
        State.EDITED: f"edited ({finding.why})",
        State.UNCLEAR: f"damaged or edited ({finding.why})",
        State.UNREAD: f"not checked ({finding.why})",
    }
    suspect = f"perhaps rotted into {path_of(finding.suspect)}" if finding.suspect else ""
    return ", ".join(filter(None, [renamed, words[finding.state], suspect])) or "clean"


def verdict(finding: Finding) -> str:
    """A word or two, to count it under in the summary."""
    if finding.is_repaired:
        return "repaired"
    if finding.may_be_edited:
        return "edited"
    if finding.error or finding.state == State.UNREAD:
        return "failed"
    if finding.is_lost:
        return "beyond repair"
    words = {State.NEW: "new", State.MISSING: "missing", State.ROTTEN: "damaged"}
    return words.get(finding.state) or ("renamed" if finding.is_renamed else "clean")


def exit_after_verify(finding: Finding) -> Exit:
    if finding.state == State.UNREAD:
        return Exit.FAILED
    if finding.is_lost:
        return Exit.LOST
    return Exit.REPAIRABLE if finding.is_harmed else Exit.RIGHT


def exit_after_repair(finding: Finding, *, force: bool) -> Exit:
    if finding.is_repaired or not (finding.is_harmed or finding.error):
        return Exit.RIGHT
    is_left_by_choice = finding.state == State.UNREAD or (finding.may_be_edited and not force)
    return Exit.LOST if finding.is_lost and not is_left_by_choice else Exit.FAILED


def identity(finding: Finding, path_of: PathOf) -> dict[str, Any]:
    """The keys that every line about a set has."""
    return {
        "missing": finding.state == State.MISSING,
        "renamed_from": path_of(finding.entry.name) if finding.is_renamed else None,
        "edited": finding.may_be_edited,
    }


def damage(finding: Finding, size_now: int, margin: float) -> dict[str, Any]:
    """The keys that `verify` and `repair` write for any file."""
    report = Report(bytes=finding.entry.size, margin=margin)
    if finding.check:
        report.unreadable_bytes = finding.check.unreadable
        report.skipped_bytes = max(size_now - finding.entry.size, 0)
    if finding.is_lost:
        report.uncorrectable = finding.holes or [Range(0, finding.entry.size)]
    elif finding.check:
        report.corrected_bits, report.rebuilt_bytes = finding.flipped_bits, finding.rebuilt_bytes
        report.misplaced_bytes = finding.shifted_bytes
    elif finding.is_harmed:
        report.rebuilt_bytes = finding.entry.size
    status = {State.NEW: "unprotected", State.INTACT: "clean"}.get(finding.state, "corrected")
    return report.as_dict() | {"status": "uncorrectable" if finding.is_lost else status}
