"""`hamstream recover`."""

import os
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.files.batch import Batch, Result
from hamstream.cli.files.findings import Watcher
from hamstream.cli.files.live import Live, recover_live
from hamstream.cli.files.streams import at_speed, line_only, settle_streams
from hamstream.cli.flags import coding, common
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.files.batch import Turn
from hamstream.files.decode import Delivery, decode
from hamstream.files.inputs import Input, Inputs
from hamstream.files.live import decode_line
from hamstream.report import Report
from hamstream.units import format_size

StopAtLoss = Annotated[
    bool, typer.Option("--stop-at-loss", help="With --live: end at the first gap in the data.")
]
Timeout = Annotated[
    float | None,
    common.time_option(
        "--timeout", "Give up on a serial line that falls silent part-way.  [default: 30s]"
    ),
]

_TIMEOUT = 30.0
_OWN_TERMINAL = "will not read from your terminal; name a file or a serial device, or use a pipe"


def recover(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE.ham]...", help="Or a serial device. With none, or -, it is stdin."
        ),
    ] = None,
    output: common.Output = None,
    force: common.Force = False,
    recursive: coding.Recursive = False,
    exclude: coding.Exclude = None,
    salvage: coding.Salvage = False,
    draw: coding.Map = False,
    live: Live = False,
    stop_at_loss: StopAtLoss = False,
    baud: common.Baud = None,
    timeout: Timeout = None,
    jobs: coding.Jobs = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Write FILE from each FILE.ham, correcting what damage it can."""
    paths, output = settle_streams(files, output, report)
    if stop_at_loss and not live:
        raise UsageError("--stop-at-loss goes with --live; without it, recover always stops there")
    if live:
        with at_speed(paths[0], baud):
            return recover_live(
                paths,
                output,
                _original_name,
                report,
                force=force,
                salvage=salvage,
                stop_at_loss=stop_at_loss,
                quiet=quiet,
            )
    patience = _TIMEOUT if timeout is None else timeout or None

    def job(item: Input, turn: Turn) -> Result:
        watcher = Watcher(turn, draw=draw)
        with (
            at_speed(item.path, baud),
            Source(item.path, forgiving=True) as source,
            line_only(source.fd, _OWN_TERMINAL),
        ):
            is_line = os.isatty(source.fd)
            if not (target := output or ("-" if is_line else _original_name(item.path))):
                raise UsageError(_why_no_name(item.path))
            if report == target == "-":
                raise UsageError("--report - needs stdout, which carries the data; use -o PATH")
            with Output(target, force=force, source=source, sparse=True) as sink:
                delivery = Delivery(sink, salvage=salvage)
                if is_line:
                    found = decode_line(source, watcher, delivery, patience)
                else:
                    found = decode(source, watcher, delivery=delivery, jobs=turn.jobs)
                delivery.finish(found, turn.group)
        return watcher.result(f"{source.name}: {describe_delivery(found, delivery)}", found)

    exclusions = coding.exclusions_from(exclude)
    return Batch(
        Inputs(paths, recursive, lambda item: _original_name(item.path) is not None, exclusions),
        output,
        lambda path: [_original_name(path) or path],
        report,
        quiet,
        jobs,
        idle="found no .ham file to recover",
    ).run(job)


def describe_delivery(report: Report, delivery: Delivery) -> str:
    name = delivery.output.name
    if report.status != "uncorrectable":
        return f"{format_size(report.bytes)} -> {name}; {report.describe()}"
    if delivery.salvage:
        return f"{report.describe()}; the rest is salvaged in {name}"
    done = "nothing was written" if delivery.output.is_atomic else "the output stops before that"
    return f"{report.describe()}; {done} (--salvage keeps what is right)"


def _original_name(path: str) -> str | None:
    if path == "-":
        return path
    stem = path.removesuffix(PROTECTED_SUFFIX)
    if stem == path or not os.path.basename(stem):
        return None
    return "./-" if stem == "-" else stem


def _why_no_name(path: str) -> str:
    if path.endswith(SIDECAR_SUFFIX):
        return "is a sidecar, which holds no data; verify or repair the file beside it"
    if path.endswith(SET_SUFFIX):
        return "is a set, which holds no data; repair rebuilds files from it"
    return f"does not end in {PROTECTED_SUFFIX}, so name the output with -o"
