"""The three ways to receive: one file, files into a folder, and a log."""

from collections.abc import Callable, Iterator
from time import monotonic

from hamstream.container import Outcome
from hamstream.files.decoding import Delivery
from hamstream.files.live import LiveOutput
from hamstream.net.oneway.catcher import SocketReader
from hamstream.net.oneway.inbox import Inbox, Receipt
from hamstream.oneway.receive.events import (
    Event,
    FileData,
    FileEnd,
    Ignored,
    LogData,
    LogGap,
    LogSplice,
)
from hamstream.oneway.receive.lone import LoneFile
from hamstream.oneway.receive.switchboard import DEFAULT_SILENCE, Demultiplexer
from hamstream.oneway.wire.datagram import Packet


def receive_one(
    reader: SocketReader,
    delivery: Delivery,
    timeout: float | None,
    advance: Callable[[int], None],
    ignored: Callable[[Ignored], None],
) -> LoneFile:
    lone = LoneFile(timeout, monotonic())
    for heard, now in reader:
        for found in lone.feed(heard, now):
            if isinstance(found, Outcome):
                delivery.write(found)
            else:
                ignored(found)
        if lone.is_over:
            break
        if size := sum(len(i.row if isinstance(i, Packet) else i or b"") for i, _ in heard):
            advance(size)
    delivery.salvage &= not lone.is_empty_handed
    delivery.finish(lone.report)
    return lone


def receive_into(
    reader: SocketReader, inbox: Inbox, timeout: float | None
) -> Iterator[Receipt | Event]:
    """Store files until the reader is stopped. Gives all that the user should hear of."""
    transfers = Demultiplexer(timeout or DEFAULT_SILENCE)

    def store(events: Iterator[Event]) -> Iterator[Receipt | Event]:
        for event in events:
            if isinstance(event, FileData):
                inbox.write(event)
            elif isinstance(event, FileEnd):
                yield from inbox.end(event.file)
            else:
                yield event
        yield from inbox.settle()

    for heard, now in reader:
        yield from store(transfers.feed(heard, now))
    yield from store(transfers.finish(monotonic()))


def receive_log(
    reader: SocketReader, output: LiveOutput, timeout: float | None, *, salvage: bool
) -> Iterator[Event]:
    """Write logs until the reader is stopped, or all are silent for `timeout`."""
    in_mid_line = None  # the session whose line is not finished
    for event in _log_events(reader, timeout):
        if isinstance(event, LogData):
            if in_mid_line not in (None, event.session):
                yield LogSplice(event.sender)
            in_mid_line = None if event.data.endswith(b"\n") else event.session
            output.write(event.data)
            continue
        if isinstance(event, LogGap) and salvage:
            output.skip(event.length)
        yield event
    if output.is_showing:
        output.keep()


def _log_events(reader: SocketReader, timeout: float | None) -> Iterator[Event]:
    transfers, alive = Demultiplexer(timeout or DEFAULT_SILENCE, logs=True), monotonic()
    for heard, now in reader:
        yield from transfers.feed(heard, now)
        alive = max(alive, transfers.last_heard)
        if timeout and now - alive >= timeout:
            return
    yield from transfers.finish(monotonic())
