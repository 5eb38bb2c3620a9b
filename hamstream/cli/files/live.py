"""`protect --live` and `recover --live`."""

from collections.abc import Callable
from typing import Annotated

import typer

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.files.streams import line_only
from hamstream.cli.output.messages import complain, say
from hamstream.cli.output.reporting import report_lines
from hamstream.container import Options
from hamstream.container.live import Cut, Gap, LiveDecoder, LiveEncoder, Mark
from hamstream.disk.names import PROTECTED_SUFFIX
from hamstream.disk.source import Source
from hamstream.files.live import LiveOutput, decode_live, encode_live
from hamstream.report import FormatError
from hamstream.units import format_size

Live = Annotated[
    bool, typer.Option("--live", help="Small frames that leave at once, for serial lines and logs.")
]


def protect_live(
    paths: list[str],
    output: str | None,
    chosen: Options,
    report: str | None,
    *,
    force: bool,
    quiet: bool,
) -> Exit:
    if chosen.burst or chosen.sidecar:
        raise UsageError("--live cannot go with --burst or --sidecar")
    with Source(_only(paths)) as source:
        target = output or (source.path + PROTECTED_SUFFIX if source.is_file else "-")
        encoder = LiveEncoder(chosen.row_code)
        with (
            LiveOutput(target, force=force, source=source) as sink,
            line_only(sink.fd, "will not write to your terminal; name a line or a file with -o"),
            report_lines(report, [source.path, target]) as write_line,
        ):
            encode_live(source, encoder, sink)
            record = {"status": "protected", "bytes": encoder.offset, "output": target}
            write_line(record, source.path)
    if not quiet:
        say(f"{source.name}: {format_size(encoder.offset)} -> {sink.name}")
    return Exit.RIGHT


def recover_live(
    paths: list[str],
    output: str | None,
    usual_name: Callable[[str], str | None],
    report: str | None,
    *,
    force: bool,
    salvage: bool,
    stop_at_loss: bool,
    quiet: bool,
) -> Exit:
    """Each loss is named as it is found. What follows it is delivered, unless `stop_at_loss`."""
    decoder, interrupted = LiveDecoder(), False

    def on_loss(loss: Gap | Cut | Mark) -> None:
        complain(f"{source.name}: {_describe_loss(loss, decoder.report.bytes)}")

    with Source(_only(paths)) as source:
        if not (target := output or (usual_name(source.path) if source.is_file else "-")):
            raise UsageError(f"{source.name} does not end in {PROTECTED_SUFFIX}, so use -o")
        with (
            line_only(source.fd, "will not read from your terminal; name a line or a file"),
            LiveOutput(target, force=force, source=source) as sink,
            report_lines(report, [source.path, target]) as write_line,
        ):
            try:
                decode_live(
                    source, decoder, sink, on_loss, salvage=salvage, stop_at_loss=stop_at_loss
                )
            except KeyboardInterrupt:  # the usual end of a reader, so it still gets its report
                interrupted = True
            except FormatError as error:
                hint = "" if decoder.stream else "; an ordinary .ham needs no --live"
                raise FormatError(f"{source.name}: {error}{hint}") from None
            found = decoder.report
            lost = found.status == "uncorrectable"
            if sink.is_showing or (not interrupted and (salvage or not lost)):
                sink.keep()
            write_line(found.as_dict(), source.path)
    if lost:
        kept = "" if sink.is_showing else "; nothing was written (--salvage keeps what is right)"
        complain(f"{source.name}: {found.describe()}{kept}")
    elif sink.is_showing and not quiet:
        say(f"{source.name}: {format_size(found.bytes)} -> {sink.name}; {found.describe()}")
    return Exit.INTERRUPTED if interrupted else Exit.LOST if lost else Exit.RIGHT


def _only(paths: list[str]) -> str:
    if len(paths) > 1:
        raise UsageError("--live takes one input")
    return paths[0]


def _describe_loss(loss: Gap | Cut | Mark, reached: int) -> str:
    match loss:
        case Gap(offset, length):
            return f"missed {format_size(length)} at byte {offset:,}"
        case Cut(offset):
            return f"the writer broke off at byte {offset:,}"
    return f"data after byte {reached:,} is missing"
