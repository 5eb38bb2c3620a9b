"""Writes the original of each protected stream."""

import os
from dataclasses import replace
from typing import Unpack

from hamstream.container.live.stream import Cut, Gap, LiveDecoder
from hamstream.container.live.wire import Mark
from hamstream.disk.decode import Watcher, decode
from hamstream.disk.delivery import DeliveredFile, Delivery, Kept, LiveOutput
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX, original_name
from hamstream.disk.output import Output
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import Source
from hamstream.files import LINE_TIMEOUT
from hamstream.files.batch import BatchResult, Turn, begin_batch, run_batch
from hamstream.files.inputs import Input, Inputs
from hamstream.files.live import decode_line, decode_live
from hamstream.files.terminals import at_speed, line_only
from hamstream.job import (
    Common,
    Job,
    OnProgress,
    PathName,
    Paths,
    only_path,
    optional_path,
    stoppable,
)
from hamstream.report import FormatError
from hamstream.result import FileResult, RefusedError, frozen, refusal
from hamstream.units import format_size

_OWN_TERMINAL = "will not read from your terminal; name a file or a serial device, or use a pipe"
_LIVE_OWN_TERMINAL = "will not read from your terminal; name a line or a file"


class _NotLiveError(FormatError):
    reason = "not-live"


@stoppable
def recover(
    paths: Paths,
    output: PathName | None = None,
    *,
    recursive: bool = False,
    exclude: Patterns = (),
    force: bool = False,
    salvage: bool = False,
    live: bool = False,
    stop_at_loss: bool = False,
    baud: int | None = None,
    timeout: float | None = LINE_TIMEOUT,
    locate: bool = False,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    """Write FILE from each FILE.ham. Each gets the status "clean", "corrected" or "uncorrectable".

    A file that is not all right is not written, unless `salvage` asks for it with zeros in the
    lost ranges. `timeout` is the silence that ends a serial line's stream. With `live`, one live
    stream is passed on as it comes, and goes on past a gap unless `stop_at_loss` is given. With
    `locate`, each result says where damage was `mended`.
    """
    job, named = Job(progress, **common), optional_path(output)
    if live:
        with at_speed(path := only_path(paths), baud), Source(path) as source:
            _recover_live(
                source, named, job, force=force, salvage=salvage, stop_at_loss=stop_at_loss
            )
        return BatchResult(*job.summary("clean"), ())

    def work(item: Input, turn: Turn) -> FileResult:
        watcher = Watcher(turn.advance, locate=locate)
        with (
            at_speed(item.path, baud),
            Source(item.path, forgiving=True) as source,
            line_only(source.fd, "own-terminal", _OWN_TERMINAL),
        ):
            is_line = os.isatty(source.fd)
            if not (target := named or ("-" if is_line else original_name(item.path))):
                raise _no_name(item.path)
            with Output(target, force=force, source=source, sparse=True) as sink:
                delivery = Delivery(sink, salvage=salvage)
                if is_line:
                    report = decode_line(source, watcher, delivery, timeout or None)
                else:
                    report = decode(source, watcher, delivery=delivery, jobs=turn.jobs)
                delivery.finish(report, turn.group)
        return replace(delivery.result(item.path, report), mended=watcher.mended)

    inputs = Inputs(paths, job, recursive, _has_original_name, Exclusions(exclude))
    begin_batch(inputs, "recovering", named)
    return run_batch(inputs, work, "clean", idle="found no .ham file to recover", output=named)


def _has_original_name(item: Input) -> bool:
    return original_name(item.path) is not None


def _no_name(path: str) -> RefusedError:
    if path.endswith(SIDECAR_SUFFIX):
        cause = "is a sidecar, which holds no data; verify or repair the file beside it"
        return refusal("no-data", cause)
    if path.endswith(SET_SUFFIX):
        return refusal("no-data", "is a set, which holds no data; repair rebuilds files from it")
    return refusal("no-name", f"does not end in {PROTECTED_SUFFIX}")


def _recover_live(
    source: Source, output: str | None, job: Job, *, force: bool, salvage: bool, stop_at_loss: bool
) -> None:
    """Each loss is named as it is found. Ctrl-C is the usual end, so it still gets a result."""
    decoder, interruption = LiveDecoder(), None

    def on_loss(loss: Gap | Cut | Mark) -> None:
        job.warn(f"{source.name}: {_describe_loss(loss, decoder.report.bytes)}")

    if not (target := output or (original_name(source.path) if source.is_file else "-")):
        raise refusal("live-no-name", f"{source.name} does not end in {PROTECTED_SUFFIX}")
    with (
        line_only(source.fd, "own-terminal", _LIVE_OWN_TERMINAL),
        LiveOutput(target, force=force, source=source) as sink,
    ):
        job.begin("recovering", subject=source.path)
        try:
            decode_live(source, decoder, sink, on_loss, salvage=salvage, stop_at_loss=stop_at_loss)
        except KeyboardInterrupt as error:
            interruption = error
        except FormatError as error:
            kind = FormatError if decoder.stream else _NotLiveError
            raise kind(f"{source.name}: {error}") from None
        report = decoder.report
        is_lost = report.status == "uncorrectable"
        if sink.is_showing or (not interruption and (salvage or not is_lost)):
            sink.keep()
    kept: Kept = "salvage" if is_lost else "all"
    kept = kept if sink.is_showing else "nothing"
    job.finish(
        DeliveredFile(
            source.path, report.status, report.bytes, frozen(report), output=target, kept=kept
        )
    )
    if interruption:
        raise interruption


def _describe_loss(loss: Gap | Cut | Mark, reached: int) -> str:
    match loss:
        case Gap(offset, length):
            return f"missed {format_size(length)} at byte {offset:,}"
        case Cut(offset):
            return f"the writer broke off at byte {offset:,}"
    return f"data after byte {reached:,} is missing"
