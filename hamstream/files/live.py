"""Streams that are used as they come: live frames, and whatever is read from a serial line."""

import os
from collections.abc import Callable, Iterator

from hamstream.codec.code import Code
from hamstream.container import FrameDecoder
from hamstream.container.live import Cut, Event, Gap, LiveDecoder, LiveEncoder, Mark, MarkKind
from hamstream.disk.decode import Watch
from hamstream.disk.delivery import Delivery, LiveOutput
from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.report import Report

_PAUSES = (0.5, 4.0)  # seconds of silence before each of the marks that follow a burst
_FIRST_FRAME = 4 << 10
_SERIAL_FRAME = 8 << 10  # about a second at 115,200 baud
_LAST_CELLS = 1.0  # seconds of silence that end a stream which is all but whole


def encode_live(source: Source, code: Code, sink: LiveOutput) -> int:
    """Send `source` on as it comes, and return its length.

    Frames grow with a burst, so that damage or a late reader costs a small part of it.
    """
    encoder, burst, is_serial = LiveEncoder(code), 0, os.isatty(sink.fd)
    for chunk in source.chunks_until_hang_up():
        while chunk:
            size = max(burst // 4, _FIRST_FRAME)
            size = min(size, len(chunk), _SERIAL_FRAME if is_serial else size)
            sink.write(encoder.feed(chunk[:size]))
            chunk, burst = chunk[size:], burst + size
        for pause in _PAUSES:
            if source.speaks_within(pause):
                break
            sink.write(bytes(Mark(MarkKind.SENT, encoder.count)))
            burst = 0
    sink.write(encoder.finish())
    sink.keep()
    return encoder.offset


def decode_live(
    source: Source,
    decoder: LiveDecoder,
    sink: Output,
    on_loss: Callable[[Gap | Cut | Mark], None],
    *,
    salvage: bool,
    stop_at_loss: bool,
) -> None:
    """`on_loss` gets a Mark when that shows data to be missing whose length is not yet known."""
    warned_at = None
    for event in _events(source, decoder):
        match event:
            case bytes():
                sink.write(event)
                continue
            case Gap() | Cut():
                on_loss(event)
            case Mark(MarkKind.SENT, count) if count not in (decoder.count, warned_at):
                on_loss(event)
                warned_at = count
                decoder.report.truncated |= stop_at_loss
            case _:
                continue
        if stop_at_loss:
            return
        if salvage and isinstance(event, Gap):
            sink.skip(event.length)


def decode_line(source: Source, watch: Watch, delivery: Delivery, timeout: float | None) -> Report:
    """A line never ends, so the stream does: with its last frame, or after a long silence."""
    decoder = FrameDecoder()

    def chunks() -> Iterator[bytes]:
        for chunk in source.chunks_until_hang_up():
            yield chunk
            if decoder.report.status == "uncorrectable" and not delivery.salvage:
                return
            patience = timeout if decoder.followed_bytes else None
            if not source.speaks_within(_LAST_CELLS if decoder.may_finish else patience):
                return

    for outcome in decoder.read(chunks()):
        watch(outcome)
        delivery.write(outcome)
    return decoder.report


def _events(source: Source, decoder: LiveDecoder) -> Iterator[Event]:
    is_line = os.isatty(source.fd)
    for chunk in source.chunks_until_hang_up():
        yield from decoder.feed(chunk)
        if is_line and decoder.ended and not decoder.in_frame:
            break  # a line has no end of input but this
    yield from (event for event in decoder.finish() if not isinstance(event, Cut))
