"""`hamstream info`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import files, sets
from hamstream.cli import flags
from hamstream.cli.command import Command, command
from hamstream.cli.flags import sort_out
from hamstream.cli.messages import exact_size, print_table
from hamstream.cli.presenter import Presenter
from hamstream.units import counted, format_size

if TYPE_CHECKING:
    from hamstream.files.info import StreamInfo
    from hamstream.sets.info import SetInfo

_Rows = list[tuple[str, str]]


@command
class Info(Command):
    """Show a protected file's code and sizes, and what it is promised to survive."""

    paths: Annotated[
        list[str], typer.Argument(metavar="FILE.ham...", help="Or a set, or a file with a sidecar.")
    ]
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")] = False
    quiet: flags.Quiet = False

    def check(self) -> None:
        flags.check_inputs(self.paths, None, False)

    def run(self, show: Presenter) -> None:
        def show_streams(path: str) -> None:
            for stream in files.info(path):
                self._print(stream, _stream_rows(stream))

        def show_set(path: str) -> None:
            self._print(found := sets.info(path), _set_rows(found))

        roots, others = sort_out(self.paths)
        show.each(others, show_streams)
        show.each(roots, show_set)

    def _print(self, found: "StreamInfo | SetInfo", rows: _Rows) -> None:
        if not self.quiet:
            print(json.dumps(found.as_dict()), flush=True) if self.as_json else print_table(
                found.path, rows
            )


def _stream_rows(stream: "StreamInfo") -> _Rows:
    kind = "a sidecar" if stream.sidecar else "protected data"
    rows = [("holds", f"{kind}, format {stream.format}"), ("code", stream.code_name)]
    if (data := stream.bytes) is None or (stored := stream.stored_bytes) is None:
        rows.append(("data", f"more than {format_size(stream.least_bytes)}; its end is missing"))
    else:
        share = f", {stored / data:.1%} of the data" if data else ""
        rows += [
            ("data", exact_size(data)),
            ("stored", exact_size(stored) + share),
            ("frames", f"{stream.frames:,}, in cells of {stream.cell_bytes:,} bytes"),
        ]
    harm = "overwritten" if stream.sidecar else "overwritten or cut out"
    rows += [
        ("survives", f"one run of {stream.burst:,} bytes {harm}, anywhere"),
        ("or", f"scattered bit flips at a rate of {stream.bit_error_rate:.1e}"),
    ]
    if stream.lost_sectors:
        rows.append(("or", f"{100 * stream.lost_sectors:g}% of its 4 KiB sectors lost at random"))
    return rows


def _set_rows(found: "SetInfo") -> _Rows:
    data, stored = found.bytes, found.stored_bytes
    kinds = {"file": found.files, "folder": found.folders, "link": found.links}
    counts = [counted(count, noun) for noun, count in kinds.items() if count]
    share = f", {stored / data:.1%} of the data" if stored < 10 * data else ""
    rows = [
        ("holds", f"a recovery set, format {found.format}, at --overhead {found.overhead:g}"),
        ("root", found.root),
        *(("excludes", pattern) for pattern in found.excludes),
        ("data", ", ".join([exact_size(data), *counts])),
        ("stored", exact_size(stored) + share),
    ]
    if data:
        code = (
            f"{counted(found.data_rows, 'data row')} and {counted(found.parity_rows, 'parity row')}"
        )
        rows += [
            ("code", f"{code} of {found.row_bytes:,} bytes"),
            ("survives", f"the loss of {exact_size(found.burst)} in one run"),
            ("or", "nearly as much in a few large files"),
        ]
    return rows
