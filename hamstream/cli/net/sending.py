"""The work of `hamstream send`."""

import select
from collections.abc import Callable
from functools import partial
from time import monotonic

from hamstream.cli.output.messages import say
from hamstream.cli.output.progress import Progress
from hamstream.container import Encoder, Options
from hamstream.files.disk.source import Source
from hamstream.net.address import Address
from hamstream.net.liveness import DEFAULT_TIMEOUT
from hamstream.net.sockets import connect_udp, resolve
from hamstream.net.transfer.beats import BEAT_EVERY
from hamstream.net.transfer.tcp_sender import EarlyVerdictError, TcpSender, tcp_sender
from hamstream.net.transfer.udp_sender import DEFAULT_RATE, UdpSender
from hamstream.net.transfer.verdict import Fate, Verdict
from hamstream.report import HamstreamError, Report, UncorrectableError
from hamstream.units import format_size


def send_file(
    path: str,
    to: Address,
    options: Options,
    rate: int | None,
    timeout: float | None,
    *,
    quiet: bool,
) -> None:
    with (
        Source(path) as source,
        Progress(source.name, partial(_wire_size, source, options), quiet=quiet) as progress,
    ):
        target, pour = resolve(to), partial(_pour, source, Encoder(options), progress.advance)
        if options.datagram:
            with connect_udp(target) as sock:
                size = pour(UdpSender(sock, rate or DEFAULT_RATE, progress.say))
            outcome = "sent one way, unconfirmed"
        else:
            try:
                with tcp_sender(target, rate, timeout or DEFAULT_TIMEOUT) as sender:
                    size = pour(sender)
                    outcome = _judge(sender.finish(), size, to)
            except EarlyVerdictError as early:
                outcome = _judge(early.verdict, None, to)
    if not quiet:
        say(f"{source.name}: {format_size(size)} -> {to}; {outcome}")


def _pour(
    source: Source, encoder: Encoder, sent: Callable[[int], None], sender: TcpSender | UdpSender
) -> int:
    """Send all of `source`, showing life while it is slow, and give its length."""
    chunks, beat_at = source.chunks(), monotonic() + BEAT_EVERY
    while True:
        if monotonic() >= beat_at:
            sender.show_life()
            beat_at = monotonic() + BEAT_EVERY
        if not select.select([source.fd], [], [], BEAT_EVERY)[0]:
            continue
        chunk = next(chunks, b"")
        for cells in encoder.feed(chunk) if chunk else encoder.finish():
            sender.send(cells, sent)
            beat_at = monotonic() + BEAT_EVERY
        if not chunk:
            return encoder.sealed


def _judge(verdict: Verdict, size: int | None, to: Address) -> str:
    """Words for a good verdict on `size` bytes, which is None if not all were sent."""
    report = Report(verdict.size, verdict.corrected_bits)
    if verdict.fate is Fate.NOT_STORED:
        raise HamstreamError(f"{to} could not store the data: {verdict.reason}")
    if verdict.fate is Fate.LOST:
        raise UncorrectableError(f"{to} did not get the data right: {verdict.reason}", report)
    if verdict.size != size:
        raise UncorrectableError(f"{to} stored {verdict.size:,} bytes, not what was sent", report)
    return f"arrived right, with {verdict.corrected_bits:,} bits corrected"


def _wire_size(source: Source, options: Options) -> int | None:
    if source.size is None:
        return None
    last = options.frame(source.size, last=True)
    return last.position + last.size
