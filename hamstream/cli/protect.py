"""`hamstream protect`."""

import os
from typing import Annotated

import typer

from hamstream.cli import coding_options, options
from hamstream.cli.batch import Batch, Input, Result, Turn
from hamstream.cli.exits import UsageError
from hamstream.cli.live import Live, protect_live
from hamstream.cli.streams import binary_safe, settle_streams
from hamstream.container import Options
from hamstream.files.encoding import encode
from hamstream.files.output import Output
from hamstream.files.sidecars import Pair, same_time
from hamstream.files.source import Source
from hamstream.files.walking import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.report import FormatError, HamstreamError
from hamstream.units import format_size


def protect(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="None, or -, is stdin.")
    ] = None,
    output: options.Output = None,
    force: options.Force = False,
    recursive: coding_options.Recursive = False,
    sidecar: Annotated[
        bool, typer.Option("--sidecar", help="Write only parity, to FILE.hamp.")
    ] = False,
    live: Live = False,
    overhead: coding_options.Overhead = None,
    code: coding_options.PlainCode = None,
    burst: coding_options.Burst = None,
    jobs: coding_options.Jobs = None,
    report: options.ReportPath = None,
    quiet: options.Quiet = False,
) -> int:
    """Write FILE.ham, which survives damage, beside each FILE."""
    chosen = coding_options.options_from(overhead, code, burst, sidecar=sidecar)
    paths, output = settle_streams(files, output, report)
    if live:
        return protect_live(paths, output, chosen, report, force=force, quiet=quiet)
    if sidecar and "-" in paths:
        raise UsageError("--sidecar needs a named file to stand beside, not stdin")
    suffix = SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX

    def job(item: Input, turn: Turn) -> Result:
        target = output or ("-" if item.path == "-" else item.path + suffix)
        with Source(item.path) as source:
            if item.found and not force and _is_current(source, target, chosen, turn):
                record = {"status": "current", "bytes": source.size}
                return Result("already current", f"{target} is current", record, routine=True)
            if sidecar and force and os.path.isfile(target):
                _refuse_to_bless_rot(source, target, turn)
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


def _is_current(source: Source, target: str, chosen: Options, turn: Turn) -> bool:
    """An output takes its source's mtime, so equal times mean that any difference is rot."""
    if not os.path.isfile(target):
        return False
    if same_time(source.stat.st_mtime_ns, os.stat(target).st_mtime_ns):
        return True
    if not chosen.sidecar:
        return False
    pair = _compare(source, target, turn)
    if pair and pair.looks_edited:
        raise HamstreamError("looks edited since its sidecar was made; --force makes a new one")
    return pair is not None


def _refuse_to_bless_rot(source: Source, target: str, turn: Turn) -> None:
    pair = _compare(source, target, turn)
    if pair and pair.differs and not pair.looks_edited:
        raise HamstreamError(
            "differs from its sidecar but has not been edited; repair it first,"
            " or delete the sidecar to accept the file as it is"
        )


def _compare(source: Source, target: str, turn: Turn) -> Pair | None:
    try:
        with Source(target, forgiving=True) as sidecar:
            return Pair(source, sidecar, lambda outcome: None, turn.jobs)
    except FormatError:
        return None
