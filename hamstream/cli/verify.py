"""`hamstream verify`, and all that `hamstream repair` shares with it."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import files, sets
from hamstream.cli import flags
from hamstream.cli.batch import Batch, Shown
from hamstream.cli.command import Command, command
from hamstream.cli.errors import Exit
from hamstream.cli.findings import SetLines, describe_check, describe_originals
from hamstream.cli.flags import sort_out
from hamstream.cli.messages import draw_map
from hamstream.cli.presenter import Following, Presenter
from hamstream.disk.names import SIDECAR_SUFFIX, UNDO_SUFFIX
from hamstream.sets import DEFAULT_MEMORY

if TYPE_CHECKING:
    from hamstream.files.verify import CheckedFile

CheckedPaths = Annotated[
    list[str],
    typer.Argument(metavar="PATH...", help="A .ham, a set, or what has a sidecar or set."),
]
Cached = Annotated[
    bool, typer.Option("--cached", help="Read from memory where possible, and not the disk.")
]


class Checking(Command):
    """Each path stands for a set, or else for files with parity of their own."""

    paths: list[str]
    recursive: bool
    exclude: list[str] | None
    root: str | None
    memory: int | None

    @cached_property
    def sorted_paths(self) -> tuple[dict[str, str | None], list[str]]:
        return sort_out(self.paths, self.root, recursive=self.recursive)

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
        yield from (*roots, *roots.values())
        for path in others:
            for name in path, path + SIDECAR_SUFFIX, path.removesuffix(SIDECAR_SUFFIX):
                yield from (name, name + UNDO_SUFFIX)

    def following(self, show: Presenter, batch: Batch, jobs: int | None) -> Following:
        """A walk need not name the sets that this same command takes up."""
        arguments = show.following(batch.add, jobs)
        arguments["own_files"] = [*filter(None, [self.report]), *self.sorted_paths[0]]
        return arguments


@command
class Verify(Checking):
    """Check for damage, and write nothing. Exits 0 if clean, 3 if repairable, 1 if not."""

    paths: CheckedPaths
    recursive: flags.Recursive = False
    exclude: flags.Exclude = None
    root: flags.Root = None
    cached: Cached = False
    draw: flags.Map = False
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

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
        shown = describe_check(file)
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
            exclude=self.exclude or (),
            cached=self.cached,
            memory=self.memory or DEFAULT_MEMORY,
            **show.following(lines.add, self.jobs),
        )
        lines.sum_up(found, with_margin=not found.shortfall)
        if self.draw:
            for line in draw_map(found.extent, found.repairable, found.lost, "repairable"):
                show.say(line)
