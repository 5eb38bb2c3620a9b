"""`protect --live` and `recover --live`."""

import errno
import os
import select
from collections.abc import Callable, Iterator
from typing import Annotated

import typer

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.files.serial import raw_line
from hamstream.cli.output.messages import complain, say
from hamstream.cli.output.reporting import report_lines
from hamstream.container import Options
from hamstream.container.live import Cut, Event, Gap, LiveDecoder, LiveEncoder, Mark, MarkKind
from hamstream.files.disk.medium import sync
from hamstream.files.disk.names import PROTECTED_SUFFIX
from hamstream.files.disk.output import Output
from hamstream.files.disk.source import Source
from hamstream.report import FormatError
from hamstream.units import format_size

Live = Annotated[
    bool, typer.Option("--live", help="Small frames that leave at once, for serial lines and logs.")
]

_PAUSES = (0.5, 4.0)  # seconds of silence before each of the marks that follow a burst
_FIRST_FRAME = 4 << 10
_SERIAL_FRAME = 8 << 10  # about a second at 115,200 baud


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
            _LiveOutput(target, force=force, source=source) as sink,
            raw_line(sink.fd, "will not write to your terminal; name a line or a file with -o"),
            report_lines(report, [source.path, target]) as write_line,
        ):
            for wire in _frames(source, encoder, serial=os.isatty(sink.fd)):
                sink.write(wire)
            sink.keep()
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
    quiet: bool,
) -> Exit:
    """Each loss is named as it is found, and what follows it is still delivered."""
    decoder, interrupted = LiveDecoder(), False
    with Source(_only(paths)) as source:
        if not (target := output or (usual_name(source.path) if source.is_file else "-")):
            raise UsageError(f"{source.name} does not end in {PROTECTED_SUFFIX}, so use -o")
        with (
            raw_line(source.fd, "will not read from your terminal; name a line or a file"),
            _LiveOutput(target, force=force, source=source) as sink,
            report_lines(report, [source.path, target]) as write_line,
        ):
            try:
                _deliver(source, decoder, sink, salvage=salvage)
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


class _LiveOutput(Output):
    """A file shows from its first byte and then stays, unless the input can be read again."""

    def __init__(self, path: str, *, force: bool, source: Source) -> None:
        super().__init__(path, force=force, source=source)
        self.is_showing, self._eager = not self.is_atomic, not source.is_file

    def write(self, data: bytes | memoryview) -> None:
        super().write(data)
        if self._eager and not self.is_showing:
            self.keep()

    def keep(self) -> None:
        if self.is_showing and self.is_atomic:
            sync(self.fd)
        elif self.is_atomic:
            still_open = os.dup(self.fd)
            try:
                self.commit()
            finally:
                self.close()
                self.fd = still_open
        else:
            self.commit()
        self.is_showing = True


def _only(paths: list[str]) -> str:
    if len(paths) > 1:
        raise UsageError("--live takes one input")
    return paths[0]


def _frames(source: Source, encoder: LiveEncoder, *, serial: bool) -> Iterator[bytes]:
    """Frames grow with a burst, so that a wound or a late reader costs a small part of it."""
    burst = 0
    for chunk in _chunks(source):
        while chunk:
            size = max(burst // 4, _FIRST_FRAME)
            size = min(size, len(chunk), _SERIAL_FRAME if serial else size)
            yield encoder.feed(chunk[:size])
            chunk, burst = chunk[size:], burst + size
        for pause in _PAUSES:
            if select.select([source.fd], [], [], pause)[0]:
                break
            yield bytes(Mark(MarkKind.SENT, encoder.count))
            burst = 0
    yield encoder.finish()


def _deliver(source: Source, decoder: LiveDecoder, sink: Output, *, salvage: bool) -> None:
    warned_at = None
    for event in _events(source, decoder):
        match event:
            case bytes():
                sink.write(event)
            case Gap(offset, length):
                complain(f"{source.name}: missed {format_size(length)} at byte {offset:,}")
                if salvage:
                    sink.skip(length)
            case Cut(offset):
                complain(f"{source.name}: the writer broke off at byte {offset:,}")
            case Mark(MarkKind.SENT, count) if count not in (decoder.count, warned_at):
                complain(f"{source.name}: data after byte {decoder.report.bytes:,} is missing")
                warned_at = count


def _events(source: Source, decoder: LiveDecoder) -> Iterator[Event]:
    line = os.isatty(source.fd)
    for chunk in _chunks(source):
        yield from decoder.feed(chunk)
        if line and decoder.ended and not decoder.in_frame:
            break  # a line has no end of input but this
    yield from (event for event in decoder.finish() if not isinstance(event, Cut))


def _chunks(source: Source) -> Iterator[bytes]:
    line = os.isatty(source.fd)
    try:
        yield from source.chunks()
    except OSError as error:
        if not (line and error.errno == errno.EIO):  # which is how a pty hangs up
            raise
