"""Sends one input as a stream of cells, and judges the receiver's verdict."""

import select
from collections.abc import Callable
from time import monotonic

from hamstream.container import FrameEncoder, Options
from hamstream.files.disk.source import Source
from hamstream.files.disk.steady import SteadyReading
from hamstream.net.address import Address
from hamstream.net.sockets import resolve
from hamstream.net.transfer.beats import BEAT_EVERY
from hamstream.net.transfer.tcp_sender import EarlyVerdictError, TcpSender, tcp_sender
from hamstream.net.transfer.verdict import Verdict

Advance = Callable[[int], None]


def send_over_tcp(
    source: Source,
    to: Address,
    options: Options,
    rate: int | None,
    timeout: float,
    sent: Advance,
) -> Verdict:
    """Send `source`. Raises unless the receiver says that it has stored all of it right."""
    size: int | None
    try:
        with tcp_sender(resolve(to), rate, timeout) as sender:
            size = _pour(source, FrameEncoder(options), sent, sender)
            verdict = sender.finish()
    except EarlyVerdictError as early:
        size, verdict = None, early.verdict
    verdict.require_right(size, str(to))
    return verdict


def wire_size(source: Source, options: Options) -> int | None:
    if source.size is None:
        return None
    last = options.frame(source.size, last=True)
    return last.position + last.size


def _pour(source: Source, encoder: FrameEncoder, sent: Advance, sender: TcpSender) -> int:
    """Send all of `source`, showing life while it is slow, and give its length."""
    reading = SteadyReading(source)
    chunks, beat_at = reading.chunks(), monotonic() + BEAT_EVERY

    def show_life() -> None:
        nonlocal beat_at
        if monotonic() >= beat_at:
            sender.show_life()
            beat_at = monotonic() + BEAT_EVERY

    while True:
        show_life()
        if not select.select([source.fd], [], [], BEAT_EVERY)[0]:
            continue
        if not (chunk := next(chunks, b"")):
            reading.confirm(show_life)
        for cells in encoder.feed(chunk) if chunk else encoder.finish():
            sender.send(cells, sent)
            beat_at = monotonic() + BEAT_EVERY
        if not chunk:
            return encoder.sealed
