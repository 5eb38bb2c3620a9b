"""`hamstream verify` and `hamstream repair`: the same check, and whether to act on it."""

import os
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated

import typer

from hamstream.cli.exits import Exit, UsageError, worst
from hamstream.cli.files.batch import Batch, Result
from hamstream.cli.files.findings import Watcher, describe_check
from hamstream.cli.files.streams import refuse_terminal
from hamstream.cli.flags import coding, common
from hamstream.cli.output.messages import counted
from hamstream.cli.sets.flags import Memory, Root, sort_out
from hamstream.disk.finding import Change
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX, UNDO_SUFFIX
from hamstream.disk.walk import Exclusions
from hamstream.files.batch import Turn
from hamstream.files.inputs import Input, Inputs, Subject, is_checked_with_another, subject_of
from hamstream.files.repair import Mirror, Repairer, undo_repair
from hamstream.files.verify import Checked, check
from hamstream.report import FormatError, NewerFormatError
from hamstream.sets.locate import set_above

Paths = Annotated[
    list[str],
    typer.Argument(metavar="PATH...", help="A .ham, a set, or what has a sidecar or set."),
]
Cached = Annotated[
    bool, typer.Option("--cached", help="Read from memory where possible, and not the disk.")
]
RepairForce = Annotated[
    bool, typer.Option("--force", "-f", help="Revert even what looks like an edit.")
]
RepairOutput = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="PATH", help="Write a repaired copy; change nothing."),
]
Undo = Annotated[bool, typer.Option("--undo", help="Put back what the last repair replaced.")]
NoUndo = Annotated[bool, typer.Option("--no-undo", help="Keep nothing for --undo.")]


def verify(
    paths: Paths,
    recursive: coding.Recursive = False,
    exclude: coding.Exclude = None,
    root: Root = None,
    cached: Cached = False,
    draw: coding.Map = False,
    jobs: coding.Jobs = None,
    memory: Memory = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Check for damage, and write nothing. Exits 0 if clean, 3 if repairable, 1 if not."""
    (sets, others), codes = sort_out(paths, root, recursive=recursive), []
    exclusions = coding.exclusions_from(exclude)
    if others:
        batch = _batch(others, sets, recursive, exclusions, report, quiet, jobs)
        codes.append(batch.run(_Scrub(cached, draw=draw).run))
    if sets:
        from hamstream.cli.sets.running import Run
        from hamstream.cli.sets.scrub import SetScrub

        run = Run(jobs, memory, report, quiet, appends=bool(others))
        codes.append(SetScrub(sets, run, cached, exclusions.patterns).verify(draw=draw))
    return worst(codes)


def repair(
    paths: Paths,
    output: RepairOutput = None,
    force: RepairForce = False,
    recursive: coding.Recursive = False,
    exclude: coding.Exclude = None,
    undo: Undo = False,
    no_undo: NoUndo = False,
    root: Root = None,
    cached: Cached = False,
    jobs: coding.Jobs = None,
    memory: Memory = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Restore a .ham, a file and its sidecar, or a set and its files."""
    if "-" in paths:
        raise UsageError("repair mends a file where it lies, so it cannot take stdin")
    if undo and (no_undo or force or output is not None):
        raise UsageError("--undo cannot go with --no-undo, --force or -o")
    if output == "" or (output == "-" and (recursive or report == "-")):
        raise UsageError("-o needs a name")
    (sets, others), codes = sort_out(paths, root, recursive=recursive), []
    exclusions = coding.exclusions_from(exclude)
    if sets and output is not None and len(sets) + len(others) > 1:
        raise UsageError("-o names one output, but there are several inputs")
    if others:
        batch = _batch(others, sets, recursive, exclusions, report, quiet, jobs)
        scrub = _Scrub(cached, Repairer(force, undoable=not no_undo), output)
        codes.append(_repair_files(batch, scrub, undo=undo, force=force))
    if sets:
        from hamstream.cli.sets.running import Run
        from hamstream.cli.sets.scrub import SetScrub

        run = Run(jobs, memory, report, quiet, appends=bool(others))
        work = SetScrub(sets, run, cached, exclusions.patterns)
        codes.append(
            work.undo() if undo else work.repair(output, force=force, undoable=not no_undo)
        )
    return worst(codes)


def _repair_files(batch: Batch, scrub: "_Scrub", *, undo: bool, force: bool) -> Exit:
    paths, recursive, output = batch.inputs.paths, batch.inputs.recursive, scrub.output
    if undo:
        batch.idle = "found no repair to undo"
        return batch.run(_undo)
    if output is not None and recursive:
        if len(paths) > 1 or not os.path.isdir(paths[0]):
            raise UsageError("with -r, -o takes one folder to copy")
        scrub.mirror = Mirror(paths[0], output, force=force)
        batch.before = scrub.mirror.prepare
    else:
        batch.output = output
    return batch.run(scrub.run)


def _batch(
    paths: list[str],
    sets: Collection[str],
    recursive: bool,
    exclusions: Exclusions,
    report: str | None,
    quiet: bool,
    jobs: int | None,
) -> Batch:
    def related(path: str) -> list[str]:
        names = [path, path + SIDECAR_SUFFIX, path.removesuffix(SIDECAR_SUFFIX)]
        return names + [name + UNDO_SUFFIX for name in names]

    named = set(paths)
    inputs = Inputs(
        paths, recursive, lambda i: not is_checked_with_another(i, named), exclusions, sets=sets
    )
    idle = "found no protected file to check"
    return Batch(inputs, None, related, report, quiet, jobs, idle, _originals)


def _originals(totals: Counter[str]) -> Iterator[str]:
    if count := totals["compared"]:
        yield f"{counted(count, 'original')} beside a .ham compared with it"
    if count := totals["edited"]:
        yield f"{counted(count, 'original')} not checked: edited since the .ham was made"


def _unprotected(item: Input) -> Result:
    line, record = f"{item.path}: no sidecar", {"status": "unprotected"}
    return Result("with no sidecar", line, record, is_idle=True)


def _undo(item: Input, turn: Turn) -> Result:
    subject = subject_of(item)
    if subject and undo_repair(item, subject):
        return Result(
            "put back", f"{item.path}: is as it was before the repair", {"status": "undone"}
        )
    return Result("with nothing to undo", "", {"status": "unchanged"}, is_idle=True)


@dataclass
class _Scrub:
    cached: bool
    repairer: Repairer | None = None
    output: str | None = None
    mirror: Mirror | None = None
    draw: bool = False

    def run(self, item: Input, turn: Turn) -> Result:
        refuse_terminal(item.path)
        if (subject := subject_of(item)) is None:
            if self.mirror:
                self.mirror.copy_as_it_is(item.path)
            return _unprotected(item)
        try:
            return self._scrub(item, subject, turn)
        except FormatError as error:
            if isinstance(error, NewerFormatError) or subject.parity.endswith(PROTECTED_SUFFIX):
                raise
            if item.globbed:
                return _unprotected(item)
            if os.path.isfile(copy := item.path + PROTECTED_SUFFIX):
                raise FormatError(f"has no sidecar; to check its .ham, name {copy}") from None
            if item.path != "-" and (above := set_above(item.path)):
                raise FormatError(f"has no sidecar; to check its folder, name {above}") from None
            raise FormatError(
                "no sidecar beside it, and " * (item.path != "-") + str(error)
            ) from None

    def _scrub(self, item: Input, subject: Subject, turn: Turn) -> Result:
        watcher, record = Watcher(turn, draw=self.draw, mends=False), None
        with check(item, subject, watcher, turn.jobs, cached=self.cached) as checked:
            if self.repairer and self.mirror:
                self.mirror.copy(self.repairer, checked)
            elif self.repairer and self.output:
                self.repairer.copy(checked, self.output)
            elif self.repairer:
                record = self.repairer.mend(checked)
            line = describe_check(checked, mended=self.repairer is not None)
        repairable = Exit.RIGHT if self.repairer else Exit.REPAIRABLE
        result = watcher.result(line, checked.report, repairable=repairable)
        if self.output and result.exit == Exit.LOST:
            result.line += "; no copy was written"
        elif self.output and not self.mirror:
            result.notes.append(f"The copy is {self.output}.")
        if record:
            result.record["undo"] = record
            result.notes.append(f"repair --undo puts back what was replaced, from {record}")
        if checked.pair:
            self._add_file(result, checked)
        elif checked.original:
            self._add_original(result, checked)
        return result

    def _add_file(self, result: Result, checked: Checked) -> None:
        result.record["edited"] = checked.report.edited
        if checked.report.edited and not self.repairer:
            result.verdict = "edited"
        if checked.namesake and not checked.namesake.is_still_there:
            result.verdict, result.record["renamed_from"] = "renamed", checked.namesake.name
        for suffix in () if checked.item.walked else (PROTECTED_SUFFIX, SET_SUFFIX):
            if os.path.isfile(other := f"{checked.subject.file}{suffix}"):
                result.notes.append(f"{other} lies beside it, and was not checked.")

    def _add_original(self, result: Result, checked: Checked) -> None:
        """A rotten original is a finding of its own, whatever the state of its `.ham`."""
        change = checked.verdict.change if checked.verdict else None
        result.totals = {"edited" if change is Change.EDIT else "compared": 1}
        result.record["original"] = change.value if change else "same"
        if change is None:
            return
        result.routine = False
        if change is Change.EDIT:
            edited = f"{checked.original} has been edited since, and was not checked"
            result.line, result.is_warning = f"{result.line}; {edited}", True
        elif result.exit != Exit.LOST:
            result.verdict = "with a rotten original"
            result.exit = Exit.FAILED if self.repairer else Exit.REPAIRABLE
            result.line = f"{checked.original}: looks rotten; recover gives what its .ham holds"
