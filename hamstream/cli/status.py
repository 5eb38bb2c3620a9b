"""`hamstream status`."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hamstream import sets
from hamstream.cli import flags
from hamstream.cli.command import command
from hamstream.cli.errors import Exit, exit_of, worse
from hamstream.cli.findings import local_time
from hamstream.cli.messages import print_table
from hamstream.cli.presenter import Presenter
from hamstream.cli.sync import SetCommand
from hamstream.result import FileResult
from hamstream.units import counted, format_size, format_time

if TYPE_CHECKING:
    from hamstream.sets.status import SetStatus

_MOST_NAMED = 10


@command
class Status(SetCommand):
    """Show what is pending, what is damaged, and the margin. It reads no data."""

    paths: flags.Sets
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a set.")] = False
    exclude: flags.Exclude = None
    root: flags.Root = None
    quiet: flags.Quiet = False

    def run_on(self, show: Presenter, path: str) -> None:
        def add(file: FileResult) -> None:
            show.exit = worse(show.exit, exit_of(file, Exit.REPAIRABLE))

        found = sets.status(path, root=self.root, exclude=self.exclude or (), **show.following(add))
        show.end_stage()
        for warning in found.warnings:
            show.warn(warning)
        if self.as_json:
            print(json.dumps(found.as_dict()), flush=True)
        elif not self.quiet or found.damaged:
            print_table(found.path, _rows(found))


def _rows(found: "SetStatus") -> Iterator[tuple[str, str]]:
    pending = ", ".join(f"{len(paths):,} {word}" for word, paths in found.pending.items() if paths)
    yield "pending", pending or "nothing"
    held = set(found.held)
    damaged = [path for path in found.damaged if path not in held]
    yield from _named("held", found.held)
    yield from _named("damaged", damaged if found.damaged else ["nothing that is known"])
    share = int(100 * found.margin)
    yield "margin", f"{format_size(found.margin_bytes)} more could be lost ({share}% left)"
    yield "checked", f"every byte has been read since {local_time(found.checked_since)}"
    keep = format_time(found.keep_seconds)
    yield "journal", f"{format_size(found.journal_bytes)}; updates are kept for {keep}"
    yield from _named("updates", [_describe(one) for one in reversed(found.updates)])


def _describe(update: dict[str, Any]) -> str:
    files = counted(update["files"], "file")
    lost = f", {update['lost']:,} beyond repair" if update["lost"] else ""
    return f"{update['number']}, of {local_time(update['time'])}: {files}{lost}"


def _named(label: str, lines: list[str]) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(lines[:_MOST_NAMED]):
        yield "" if number else label, line
    if len(lines) > _MOST_NAMED:
        yield "", f"and {len(lines) - _MOST_NAMED:,} more, which --json lists"
