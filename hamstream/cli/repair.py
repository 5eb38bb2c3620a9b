"""`hamstream repair`."""

import errno
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import files, sets
from hamstream.cli import flags
from hamstream.cli.batch import Batch, Shown
from hamstream.cli.command import command
from hamstream.cli.errors import Exit, UsageError
from hamstream.cli.findings import SetLines, describe_check, describe_originals
from hamstream.cli.presenter import Presenter
from hamstream.cli.verify import CheckedPaths, Checking, MetSet
from hamstream.container.frame import MARKER
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.patterns import Exclusions
from hamstream.disk.walk import holds_parity, starts_with
from hamstream.result import FileResult
from hamstream.sets.locate import named_set, set_and_root, set_holding
from hamstream.units import counted

if TYPE_CHECKING:
    from hamstream.files.verify import CheckedFile

RepairForce = Annotated[
    bool, typer.Option("--force", "-f", help="Revert even what looks like an edit.")
]
RepairOutput = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="PATH", help="Write a repaired copy; change nothing."),
]
Undo = Annotated[bool, typer.Option("--undo", help="Put back what the last repair replaced.")]
Before = Annotated[
    str | None,
    typer.Option(
        "--before", metavar="N", help="With -o: as it was before update N, last, or a date."
    ),
]
NamedSet = Annotated[
    str | None, typer.Option("--set", metavar="SET", help="The set that holds each PATH.")
]
NoUndo = Annotated[bool, typer.Option("--no-undo", help="Keep nothing for --undo.")]


@command
class Repair(Checking):
    """Restore a .ham, a file and its sidecar, a set's files, or only some of those."""

    paths: CheckedPaths
    output: RepairOutput = None
    before: Before = None
    named_set: NamedSet = None
    force: RepairForce = False
    recursive: flags.Recursive = False
    exclude: flags.Exclude = None
    undo: Undo = False
    no_undo: NoUndo = False
    root: flags.Root = None
    cached: flags.Cached = False
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    @cached_property
    def parts(self) -> dict[tuple[str, str | None], list[str]]:
        """The paths that lie within a set, by that set and its root."""
        if self.named_set is not None:
            return {set_and_root(self.named_set, self.root): self.paths}
        parts = defaultdict[tuple[str, str | None], list[str]](list)
        for path in () if self.root else self.paths:
            is_ours = self.before is not None or not _has_own_parity(path, recursive=self.recursive)
            if is_ours and not named_set(path) and (found := set_holding(path)):
                parts[found].append(path)
        return parts

    @cached_property
    def sorted_paths(self) -> tuple[dict[str, str | None], list[str]]:
        within = {path for paths in self.parts.values() for path in paths}
        rest = [path for path in self.paths if path not in within]
        roots, others = self.sort(rest) if rest else ({}, [])
        return dict(self.parts.keys()) | roots, others

    def _only(self, path: str) -> list[str]:
        """The parts of a set that were named, unless all of it was."""
        is_whole = self.named_set is None and path in map(named_set, self.paths)
        return [] if is_whole else self.parts.get((path, self.sorted_paths[0][path]), [])

    def check(self) -> None:
        output = self.output
        if "-" in self.paths:
            raise UsageError("repair mends a file where it lies, so it cannot take stdin")
        if self.undo and (self.no_undo or self.force or output is not None):
            raise UsageError("--undo cannot go with --no-undo, --force or -o")
        if output == "" or (output == "-" and (self.recursive or self.report == "-")):
            raise UsageError("-o needs a name")
        super().check()
        roots, others = self.sorted_paths
        if self.before is not None:
            _check_before(self.before, output, others)
        if (
            roots
            and output
            and len(set(self.paths)) > 1
            and (self.parts or len(roots) + len(others) > 1)
        ):
            raise UsageError("-o names one output, but there are several inputs")
        if not (output and others and self.recursive):
            flags.check_inputs(others, output, False)
        elif len(others) > 1 or not os.path.isdir(others[0]):
            raise UsageError("with -r, -o takes one folder to copy")

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        return {
            **super().unused(),
            "with -o, which changes nothing": {"--no-undo": self.output and self.no_undo},
        }

    def data_paths(self) -> Iterable[str | None]:
        return [self.output, *super().data_paths()]

    def meet_sets(self, exclusions: Exclusions) -> Iterator[tuple[str, MetSet]]:
        return iter(()) if self.output or self.named_set else super().meet_sets(exclusions)

    def advice(self) -> Mapping[str, str]:
        advice = {"edited": "{}; repair --force undoes every edit"} if self.sorted_paths[0] else {}
        if self.output:
            advice["unread"] = "{}, and may have been edited; --force copies what the set has"
        return advice

    def run(self, show: Presenter) -> None:
        roots, others = self.sorted_paths
        if others and self.undo:
            batch = Batch(show, _describe_undo, others, recursive=self.recursive)
            following = self.following(show, batch, self.jobs)
            batch.sum_up(
                files.undo(
                    others, recursive=self.recursive, exclude=self.exclude or (), **following
                )
            )
        elif others:
            batch = Batch(show, self._describe, others, recursive=self.recursive)
            result = files.repair(
                others,
                self.output,
                recursive=self.recursive,
                exclude=self.exclude or (),
                force=self.force,
                undoable=not self.no_undo,
                cached=self.cached,
                **self.following(show, batch, self.jobs),
            )
            batch.sum_up(result, describe_originals(batch.totals))
        show.each(roots, partial(self._undo_set if self.undo else self._repair_set, show))

    def _describe(self, file: "CheckedFile") -> Shown:
        if self.output and file.status == "uncorrectable":
            return describe_check(file, self.met, "; no copy was written")
        shown = describe_check(file, self.met)
        if file.status == "unprotected":
            return shown
        if self.output and not self.recursive:
            shown.notes = [f"The copy is {self.output}.", *shown.notes]
        elif file.undo_record:
            note = f"repair --undo puts back what was replaced, from {file.undo_record}"
            shown.notes = [note, *shown.notes]
        return shown

    def _repair_set(self, show: Presenter, path: str) -> None:
        lines = SetLines(
            show, Exit.RIGHT, "repaired in the copy" if self.output else "now repaired"
        )
        done = sets.repair(
            path,
            self.output,
            only=self._only(path),
            before=self.before,
            root=self.sorted_paths[0][path],
            exclude=self.exclusions_for(path),
            force=self.force,
            undoable=not self.no_undo,
            cached=self.cached,
            memory=self.memory,
            **show.following(lines.add, self.jobs),
        )
        lines.sum_up(done, with_margin=not (self.output or done.is_harmed))
        if self.output:
            _describe_copy(show, self.output, lines)
        if done.undo_record:
            show.note(f"  repair --undo takes this back, with {done.undo_record}")

    def _undo_set(self, show: Presenter, path: str) -> None:
        from hamstream.disk.changes import records_for  # slow to load

        def add(file: FileResult) -> None:
            if file.error:
                return show.record(file, show.fail(file.error, file.path))
            done = "removed, as it was missing" if file.missing else "put back as it was"
            show.note(f"{file.path}: {done}")
            show.record(file)

        if path in self.met and not records_for(path):
            return show.note(f"{path}: nothing to undo")
        sets.undo(
            path,
            only=self._only(path),
            root=self.sorted_paths[0][path],
            exclude=self.exclusions_for(path),
            cached=self.cached,
            memory=self.memory,
            **show.following(add, self.jobs),
        )


def _has_own_parity(path: str, *, recursive: bool) -> bool:
    """Such a path is repaired by that, and not by a set that it lies in."""
    if os.path.isdir(path):
        return recursive and holds_parity(path)
    if os.path.exists(path + SIDECAR_SUFFIX):
        return True
    is_named_so = path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX))
    return os.path.isfile(path) and (is_named_so or starts_with(path, MARKER))


def _check_before(before: str, output: str | None, others: list[str]) -> None:
    from hamstream.sets.history import parse_when  # slow to load

    if not output:
        raise UsageError("--before writes a copy, so name that with -o")
    if others:
        raise OSError(errno.ENOENT, "has no set beside or above it; --set names one", others[0])
    try:
        parse_when(before)
    except ValueError as error:
        raise UsageError(f"--before: {error}") from None


def _describe_undo(file: FileResult) -> Shown:
    if file.status == "undone":
        return Shown("put back", f"{file.path}: is as it was before the repair")
    return Shown("with nothing to undo", "")


def _describe_copy(show: Presenter, output: str, lines: SetLines) -> None:
    if not (lines.left_out or lines.unreverted):
        show.note(f"  the copy is {output}")
    elif lines.left_out and not os.path.isdir(output):
        show.say("  no copy was written")
    elif lines.left_out:
        show.say(
            f"  {output} lacks {counted(lines.left_out, 'file')} named above, and has the rest"
        )
    if lines.unreverted:
        files = counted(lines.unreverted, "file")
        show.say(f"  {output} holds {files} unrepaired, as named above")
