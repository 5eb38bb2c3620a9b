"""`hamstream protect`."""

import os
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.files.batch import Batch, Input, Result, Turn
from hamstream.cli.files.live import Live, protect_live
from hamstream.cli.files.refreshing import is_current, refuse_to_bless_rot
from hamstream.cli.files.streams import binary_safe, settle_streams
from hamstream.cli.flags import coding, common
from hamstream.container import Options
from hamstream.files.disk.output import Output
from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.encoding import encode
from hamstream.report import HamstreamError
from hamstream.units import format_size


def protect(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="None, or -, is stdin.")
    ] = None,
    output: common.Output = None,
    force: common.Force = False,
    recursive: coding.Recursive = False,
    sidecar: Annotated[
        bool, typer.Option("--sidecar", help="Write only parity, to FILE.hamp.")
    ] = False,
    live: Live = False,
    overhead: coding.Overhead = None,
    code: coding.PlainCode = None,
    burst: coding.Burst = None,
    jobs: coding.Jobs = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Write FILE.ham, which survives damage, beside each FILE."""
    chosen = coding.options_from(overhead, code, burst, sidecar=sidecar)
    paths, output = settle_streams(files, output, report)
    if live:
        return protect_live(paths, output, chosen, report, force=force, quiet=quiet)
    if sidecar and "-" in paths:
        raise UsageError("--sidecar needs a named file to stand beside, not stdin")
    suffix = SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX

    def job(item: Input, turn: Turn) -> Result:
        target = output or ("-" if item.path == "-" else item.path + suffix)
        with Source(item.path) as source:
            earlier = os.path.isfile(target) and target != "-"
            if earlier and force and (sidecar or item.found):
                refuse_to_bless_rot(source, target, turn.jobs, sidecar=sidecar)
            elif earlier and item.found and is_current(source, target, turn.jobs, sidecar=sidecar):
                record = {"status": "current", "bytes": source.size}
                return Result("already current", f"{target} is current", record, routine=True)
            return _protect(source, target, chosen, turn, force=force)

    return Batch(
        paths,
        recursive,
        lambda path: not path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX)),
        output,
        lambda path: [path + suffix],
        report,
        quiet,
        jobs,
    ).run(job)


def _protect(source: Source, target: str, chosen: Options, turn: Turn, *, force: bool) -> Result:
    if chosen.sidecar and source.size is None:
        raise HamstreamError("--sidecar needs an ordinary file, not a pipe")
    with Output(target, force=force, source=source) as output, binary_safe(output):
        length = encode(source, output, chosen, turn.jobs, turn.advance)
        output.commit(group=turn.group)
    last = chosen.frame(length, last=True)
    stored = last.position + last.size
    line = f"{source.name}: {format_size(length)} -> {output.name}, {format_size(stored)}"
    record = {"status": "protected", "bytes": length, "output": target, "stored_bytes": stored}
    return Result("protected", line, record, routine=True)
