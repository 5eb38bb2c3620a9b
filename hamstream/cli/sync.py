"""`hamstream sync`, and what `scrub` and `status` share with it."""

import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Annotated

import typer

from hamstream import sets
from hamstream.cli import flags
from hamstream.cli.command import Command, command
from hamstream.cli.errors import REMEDIES, UsageError, reason_of
from hamstream.cli.findings import describe_margin
from hamstream.cli.presenter import Presenter
from hamstream.result import FileResult
from hamstream.sets.locate import set_and_root
from hamstream.units import parse_long_time

_MOST_NAMED = 20


class SetCommand(Command):
    """A command whose every path is a set."""

    paths: list[str]
    root: str | None
    exclude: list[str] | None

    def check(self) -> None:
        flags.check_exclusions(self.exclude)
        if self.root is not None and (len(self.paths) != 1 or not self.root):
            raise UsageError("--root names the folder or file of one set")

    def data_paths(self) -> Iterable[str | None]:
        roots = dict(set_and_root(path, self.root) for path in self.paths)
        return [*roots, *roots.values(), flags.lost_file_named(self.report, roots)]

    def run(self, show: Presenter) -> None:
        show.each(self.paths, partial(self.run_on, show))

    def run_on(self, show: Presenter, path: str) -> None:
        raise NotImplementedError


@command
class Sync(SetCommand):
    """Take in what has changed, reading only that. Any update can be taken back for a time."""

    paths: flags.Sets
    force: Annotated[
        bool, typer.Option("--force", "-f", help="Accept what looks like an accident, but not rot.")
    ] = False
    full: Annotated[bool, typer.Option("--full", help="Make a checkpoint now.")] = False
    keep: Annotated[
        float | None,
        flags.parsed(
            parse_long_time,
            "--keep",
            "TIME",
            "Keep earlier versions this long, from now on.  [default: 30d]",
        ),
    ] = None
    exclude: flags.Exclude = None
    root: flags.Root = None
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def check(self) -> None:
        super().check()
        flags.check_memory(self.memory)

    def advice(self) -> Mapping[str, str]:
        return {"busy": "{}, so it waits for the next sync"}

    def run_on(self, show: Presenter, path: str) -> None:
        reasons = Counter[str]()

        def add(file: FileResult) -> None:
            if file.error:
                reasons[reason := reason_of(file.error)] += 1
                if reason != "held" or reasons[reason] <= _MOST_NAMED:
                    show.fail(file.error, file.path)
            show.record(file)

        done = sets.sync(
            path,
            root=self.root,
            exclude=self.exclude or (),
            force=self.force,
            full=self.full,
            keep=self.keep,
            memory=self.memory,
            **show.following(add, self.jobs),
        )
        if reasons["held"] > _MOST_NAMED:
            show.warn(
                f"and {reasons['held'] - _MOST_NAMED:,} more are held back, which status lists"
            )
        for remedy in filter(None, map(REMEDIES.get, reasons)):
            show.say(f"  {remedy}")
        changes = ", ".join(f"{count:,} {word}" for word, count in done.changes)
        if done.update:
            show.note(f"{done.path}: update {done.update}: {changes or 'no file has new content'}")
        elif changes or reasons:
            show.note(f"{done.path}: {changes or 'nothing was taken in'}")
        else:
            show.note(f"{done.path} is current")
        if done.is_checkpoint:
            show.note("  a checkpoint has made a new base")
        show.note(describe_margin(done.margin_bytes, done.margin))
        unsaid = set(done.doubts[_MOST_NAMED:])
        show.warn_of_the_rest(one for one in done.warnings if one not in unsaid)
        if done.doubts and done.update and not done.old:
            more = f"and {len(unsaid):,} more; " if unsaid else ""
            show.say(f"  {more}for the files as they were: repair --before {done.update} -o COPY")
        if done.old:
            show.say(f"  it may have them: repair {shlex.quote(done.old)} --force -o COPY")
