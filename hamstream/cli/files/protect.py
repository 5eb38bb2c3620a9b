"""`hamstream protect`."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.files.batch import Batch, Result
from hamstream.cli.files.live import Live, protect_live
from hamstream.cli.files.streams import at_speed, binary_safe, settle_streams
from hamstream.cli.flags import coding, common
from hamstream.cli.sets import flags as set_flags
from hamstream.container import Options
from hamstream.container.options import promise
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.batch import Turn
from hamstream.files.inputs import Input, Inputs
from hamstream.files.protect import Protected, Protector
from hamstream.units import format_size

Update = Annotated[
    bool,
    typer.Option("--update", help="Also redo the parity of edited files, but never over rot."),
]
Sidecar = Annotated[
    bool, typer.Option("--sidecar", help="Leave the data in FILE; write only parity, to FILE.hamp.")
]
Overhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Use the strongest crossed code that fits: 7.6, 14.3, 28 or 60."
        " A set takes any from 1 to 100.  [default: 15]",
    ),
]

_LARGE = 16 << 20  # from here on, a set survives a far longer run for the same parity


def protect(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="What to protect. With none, or -, it is stdin."),
    ] = None,
    output: common.Output = None,
    force: common.Force = False,
    recursive: coding.Recursive = False,
    sidecar: Sidecar = False,
    as_set: set_flags.AsSet = False,
    update: Update = False,
    exclude: coding.Exclude = None,
    live: Live = False,
    baud: common.Baud = None,
    overhead: Overhead = None,
    code: coding.PlainCode = None,
    burst: coding.Burst = None,
    jobs: coding.Jobs = None,
    memory: set_flags.Memory = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Add parity: FILE.ham for each FILE, or with --set, one file for a folder."""
    if as_set:
        from hamstream.cli.sets.protect import protect_sets
        from hamstream.cli.sets.running import Run

        if sidecar or live or code is not None or burst is not None:
            raise UsageError("--set cannot go with --sidecar, --live, --code or --burst")
        percent, patterns = coding.percent_from(overhead), coding.exclusions_from(exclude).patterns
        run = Run(jobs, memory, report, quiet)
        return protect_sets(files or [], output, percent, patterns, run, update=update, force=force)
    if memory is not None:
        raise UsageError("--memory is for --set")
    chosen = coding.options_from(overhead, code, burst, sidecar=sidecar)
    paths, output = settle_streams(files, output, report)
    if live:
        with at_speed(output, baud):
            return protect_live(paths, output, chosen, report, force=force, quiet=quiet)
    if sidecar and "-" in paths:
        raise UsageError("--sidecar needs a named file to stand beside, not stdin")
    inputs = Inputs(
        paths,
        recursive,
        lambda item: not item.path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX)),
        coding.exclusions_from(exclude),
        writes_parity=True,
    )
    protector = Protector(chosen, force, update, binary_safe)

    def job(item: Input, turn: Turn) -> Result:
        target = output or ("-" if item.path == "-" else item.path + protector.suffix)
        with at_speed(output, baud):
            done = protector.protect(item, target, turn)
        result = _current(done) if done.was_current else _made(done, target, chosen)
        result.totals = {"data": done.length, "stored": done.stored, "room": done.room}
        return result

    return Batch(
        inputs,
        output,
        lambda path: [path + protector.suffix],
        report,
        quiet,
        jobs,
        idle="found nothing to protect; is it mounted?",
        summarize=partial(_sizes, sidecar=sidecar),
        before=lambda: None if output else protector.follow_renames(inputs),
    ).run(job)


def _current(done: Protected) -> Result:
    record = {"status": "current", "bytes": done.length, "stored_bytes": done.stored}
    if done.former is None:
        return Result("already current", f"{done.output_name} is current", record, routine=True)
    line = f"{done.source_name}: was {done.former}; its parity has followed it"
    return Result("renamed", line, record | {"renamed_from": done.former})


def _made(done: Protected, target: str, chosen: Options) -> Result:
    sizes = f"{format_size(done.length)} -> {done.output_name}, {format_size(done.stored)}"
    record = {"bytes": done.length, "output": target, "stored_bytes": done.stored}
    result = Result("protected", f"{done.source_name}: {sizes}", {"status": "protected", **record})
    if done.old:
        result.line = f"{done.source_name}: may have rotted; its old parity is kept as {done.old}"
        result.record["old"], result.is_warning = done.old, True
        return result
    result.routine = True
    if done.length >= _LARGE and os.path.isfile(done.source_name):
        run = format_size(promise(chosen.frame(done.length, last=True)).burst)
        result.notes = [f"It survives one damaged run of {run}. For longer ones, use --set."]
    return result


def _sizes(totals: Counter[str], *, sidecar: bool) -> Iterator[str]:
    data, stored, room = totals["data"], totals["stored"], totals["room"]
    if not data:
        return
    parity = stored if sidecar else stored - data
    line = f"parity: {format_size(parity)} for {format_size(data)} of data ({parity / data:.0%})"
    yield line + f"; {format_size(room)} on disk" * (room > 1.05 * stored)
