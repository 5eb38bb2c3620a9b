"""`hamstream verify`, and all that `hamstream repair` shares with it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from hamstream import files, sets
from hamstream.cli import flags
from hamstream.cli.batch import Batch, Shown
from hamstream.cli.command import Command, command
from hamstream.cli.errors import Exit, reason_of
from hamstream.cli.findings import SetLines, describe_check, describe_originals
from hamstream.cli.flags import sort_out
from hamstream.cli.messages import draw_map
from hamstream.cli.presenter import Following, Presenter
from hamstream.disk.census import lies_in
from hamstream.disk.names import SET_SUFFIX, SIDECAR_SUFFIX, UNDO_SUFFIX
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.walk import place_of
from hamstream.result import FileResult
from hamstream.sets.locate import sets_within

if TYPE_CHECKING:
    from hamstream.files.verify import CheckedFile

CheckedPaths = Annotated[
    list[str],
    typer.Argument(metavar="PATH...", help="A .ham, a set, or what has a sidecar or set."),
]


class MetSet(NamedTuple):
    root: str
    folder: str
    """The folder in whose walk it was met."""
    exclusions: Exclusions


class Checking(Command):
    """Each path stands for a set, or else for files with parity of their own."""

    paths: list[str]
    recursive: bool
    exclude: list[str] | None
    root: str | None
    memory: int | None

    @cached_property
    def sorted_paths(self) -> tuple[dict[str, str | None], list[str]]:
        """The sets, each with its root if that is known, and the other paths."""
        return self.sort(self.paths)

    def sort(self, paths: list[str]) -> tuple[dict[str, str | None], list[str]]:
        roots, others = sort_out(paths, self.root, recursive=self.recursive)
        named = set(map(place_of, roots))
        met = {path: one.root for path, one in self.met.items() if place_of(path) not in named}
        return roots | met, others

    @cached_property
    def met(self) -> dict[str, MetSet]:
        """The sets that are taken up though they were not named."""
        flags.check_exclusions(self.exclude)
        return dict(self.meet_sets(Exclusions(self.exclude or ())))

    def meet_sets(self, exclusions: Exclusions) -> Iterator[tuple[str, MetSet]]:
        for folder in self.paths if self.recursive else ():
            for path, root in sets_within(folder, exclusions):
                yield path, MetSet(root, folder, exclusions.below(os.path.relpath(root, folder)))

    def exclusions_for(self, path: str) -> Patterns:
        return self.met[path].exclusions if path in self.met else self.exclude or ()

    def check(self) -> None:
        roots, others = self.sorted_paths
        flags.check_exclusions(self.exclude)
        flags.check_inputs(others, None, self.recursive)
        flags.check_memory(self.memory if roots else None)

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        if self.sorted_paths[0]:
            return {}
        return {
            "without a set": {"--memory": self.memory},
            "without -r or a set": {"--exclude": not self.recursive and self.exclude},
        }

    def data_paths(self) -> Iterable[str | None]:
        roots, others = self.sorted_paths
        yield from (*roots, *roots.values(), flags.lost_file_named(self.report, roots))
        for path in others:
            for name in path, path + SIDECAR_SUFFIX, path.removesuffix(SIDECAR_SUFFIX):
                yield from (name, name + UNDO_SUFFIX)

    def following(self, show: Presenter, batch: Batch, jobs: int | None) -> Following:
        """A walk need not name the sets that this same command takes up, nor what they hold."""
        roots = self.sorted_paths[0]
        covered = {os.path.abspath(root) for root in roots.values() if root}
        busy = {one.folder for one in self.met.values()}

        def add(file: FileResult) -> None:
            path = os.path.abspath(file.path) if file.status == "unprotected" else ""
            is_covered = path in covered or lies_in(path, covered)
            if not (is_covered or (file.path in busy and reason_of(file.error) == "empty")):
                batch.add(file)

        arguments = show.following(add, jobs)
        arguments["own_files"] = [*filter(None, [self.report]), *roots]
        return arguments


@command
class Verify(Checking):
    """Check for damage, and write nothing. Exits 0 if clean, 3 if repairable, 1 if not."""

    paths: CheckedPaths
    recursive: flags.Recursive = False
    exclude: flags.Exclude = None
    root: flags.Root = None
    cached: flags.Cached = False
    draw: flags.Map = False
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def meet_sets(self, exclusions: Exclusions) -> Iterator[tuple[str, MetSet]]:
        yield from super().meet_sets(exclusions)
        for path in self.paths:  # a sidecar must not hide a set
            if all(os.path.isfile(path + end) for end in (SIDECAR_SUFFIX, SET_SUFFIX)):
                yield path + SET_SUFFIX, MetSet(path, path, exclusions)

    def run(self, show: Presenter) -> None:
        roots, others = self.sorted_paths
        if others:
            batch = Batch(
                show, self._describe, others, recursive=self.recursive, repairable=Exit.REPAIRABLE
            )
            result = files.verify(
                others,
                recursive=self.recursive,
                exclude=self.exclude or (),
                cached=self.cached,
                locate=self.draw,
                **self.following(show, batch, self.jobs),
            )
            batch.sum_up(result, describe_originals(batch.totals))
        show.each(roots, partial(self._verify_set, show))

    def _describe(self, file: "CheckedFile") -> Shown:
        shown = describe_check(file, self.met)
        if self.draw and file.report:
            shown.picture = draw_map(
                file.bytes, file.mended, file.report.uncorrectable, "repairable"
            )
        return shown

    def _verify_set(self, show: Presenter, path: str) -> None:
        lines = SetLines(show, Exit.REPAIRABLE)
        found = sets.verify(
            path,
            root=self.sorted_paths[0][path],
            exclude=self.exclusions_for(path),
            cached=self.cached,
            memory=self.memory,
            **show.following(lines.add, self.jobs),
        )
        lines.sum_up(found, with_margin=not found.shortfall)
        if self.draw:
            for line in draw_map(found.extent, found.repairable, found.lost, "repairable"):
                show.say(line)
