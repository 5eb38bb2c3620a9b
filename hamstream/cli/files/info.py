"""`hamstream info`."""

import json
import os
from typing import Annotated, Any

import typer

from hamstream.cli.exits import worst
from hamstream.cli.files.batch import Batch, Result
from hamstream.cli.files.streams import refuse_terminal_input
from hamstream.cli.flags import common
from hamstream.cli.output.messages import exact_size, printable
from hamstream.cli.sets.flags import sort_out
from hamstream.container.frame import VERSION, Frame
from hamstream.container.options import promise
from hamstream.disk.names import SIDECAR_SUFFIX
from hamstream.disk.source import Source
from hamstream.files.batch import Turn
from hamstream.files.info import survey
from hamstream.files.inputs import Input, Inputs
from hamstream.units import format_size


def info(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE.ham...", help="Or a set, or a file with a sidecar.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")] = False,
    quiet: common.Quiet = False,
) -> int:
    """Show a protected file's code and sizes, and what it is promised to survive."""

    def job(item: Input, turn: Turn) -> Result:
        beside = item.path + SIDECAR_SUFFIX
        with Source(beside if os.path.isfile(beside) else item.path, forgiving=True) as source:
            refuse_terminal_input(source)
            streams = survey(source)
        for frame in streams:
            facts = {"path": source.path, **_facts(frame)}
            if not quiet:
                print(json.dumps(facts) if as_json else _table(facts, frame), flush=True)
        return Result("shown", "", {})

    sets, others = sort_out(files)
    codes = [Batch(Inputs(others), quiet=True).run(job)] if others else []
    if sets:
        from hamstream.cli.sets.info import describe_sets

        codes.append(describe_sets(list(sets), as_json=as_json, quiet=quiet))
    return worst(codes)


def _facts(frame: Frame) -> dict[str, Any]:
    promised = promise(frame)
    return {
        "format": VERSION,
        "sidecar": frame.sidecar,
        "code": f"{frame.code.rows},{frame.code.data_rows}",
        "crossed": frame.code.crossed,
        "bytes": frame.end if frame.last else None,
        "stored_bytes": frame.position + frame.size if frame.last else None,
        "frames": frame.number + 1 if frame.last else None,
        "cell_bytes": frame.cell_size,
        "burst": promised.burst,
        "bit_error_rate": promised.bit_error_rate,
        "lost_sectors": promised.lost_sectors,
    }


def _table(facts: dict[str, Any], frame: Frame) -> str:
    kind = "a sidecar" if frame.sidecar else "protected data"
    rows = [("holds", f"{kind}, format {VERSION}"), ("code", str(frame.code))]
    if frame.last:
        data, stored = facts["bytes"], facts["stored_bytes"]
        share = f", {stored / data:.1%} of the data" if data else ""
        rows += [
            ("data", exact_size(data)),
            ("stored", exact_size(stored) + share),
            ("frames", f"{facts['frames']:,}, in cells of {frame.cell_size:,} bytes"),
        ]
    else:
        rows.append(("data", f"more than {format_size(frame.end)}; its end is missing"))
    harm = "overwritten" if frame.sidecar else "overwritten or cut out"
    rows += [
        ("survives", f"one run of {facts['burst']:,} bytes {harm}, anywhere"),
        ("or", f"scattered bit flips at a rate of {facts['bit_error_rate']:.1e}"),
    ]
    if facts["lost_sectors"]:
        rows.append(("or", f"{100 * facts['lost_sectors']:g}% of its 4 KiB sectors lost at random"))
    return "\n".join([printable(facts["path"]), *(f"  {name:9}{text}" for name, text in rows)])
