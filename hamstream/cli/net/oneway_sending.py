"""What `hamstream send --udp` shows of its work."""

import os
from collections.abc import Iterable, Sequence
from functools import partial

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.flags.coding import exclusions_from, options_from
from hamstream.cli.net.oneway_flags import DEFAULT_LOSS, refuse
from hamstream.cli.output.messages import complain, explain, say
from hamstream.cli.output.progress import Progress
from hamstream.container import Options
from hamstream.disk.source import Source
from hamstream.net.transfer.plain import wire_size
from hamstream.oneway.sender import (
    BatchSender,
    Outgoing,
    Skipped,
    find,
    send_cells,
    send_log,
    transmitting,
)
from hamstream.sockets.address import Address
from hamstream.units import format_size


def send_one_way(
    paths: Sequence[str],
    to: Address,
    coding: tuple[str | None, str | None, int | None],
    loss: float | None,
    rate: int | None,
    *,
    recursive: bool,
    excluded: list[str] | None,
    live: bool,
    quiet: bool,
) -> Exit:
    """`coding` holds --overhead, --code and --burst, which are for a lone file's cells."""
    if not recursive:
        refuse({"--exclude": excluded}, "needs -r")
    is_folder = paths[0] != "-" and os.path.isdir(paths[0])  # a batch tells the user of -r
    if len(paths) == 1 and not (loss or recursive or live or is_folder):
        return _send_lone(paths[0], to, options_from(*coding, datagram=True), rate, quiet=quiet)
    refuse(
        dict(zip(("--overhead", "--code", "--burst"), coding, strict=True)),
        "cannot go with --survive, several files, -r or --live",
    )
    if live:
        refuse({"a second FILE": paths[1:], "-r": recursive}, "cannot go with --live")
        return _send_log(paths[0], to, loss or DEFAULT_LOSS, rate, quiet=quiet)
    if paths.count("-") > 1:
        raise UsageError("stdin can be sent only once")
    found = find(paths, exclusions_from(excluded), recursive=recursive)
    return _send_batch(found, to, loss or DEFAULT_LOSS, rate, quiet=quiet)


def _send_lone(path: str, to: Address, options: Options, rate: int | None, *, quiet: bool) -> Exit:
    with (
        Source(path) as source,
        Progress(source.name, partial(wire_size, source, options), quiet=quiet) as progress,
        transmitting(to, rate, progress.say) as transmitter,
    ):
        size = send_cells(source, options, transmitter, progress.advance)
    _sum_up(source.name, size, to, quiet=quiet)
    return Exit.RIGHT


def _send_batch(
    findings: Iterable[Outgoing | Skipped | OSError],
    to: Address,
    loss: float,
    rate: int | None,
    *,
    quiet: bool,
) -> Exit:
    """A file that cannot be read is named, and the others are sent."""
    batch, failures = [], []
    for found in findings:
        if isinstance(found, OSError):
            failures.append(found)
            complain(explain(found))
        elif isinstance(found, Skipped):
            complain(f"{found.path}: skipped: {found.why}")
        else:
            batch.append(found)
    lone = None
    if len(batch) == 1 and not batch[0].folder:
        lone = "stdin" if batch[0].path == "-" else batch[0].path
    size = sum(file.size for file in batch) or None

    def fail(error: OSError) -> None:
        failures.append(error)
        progress.say(f"hamstream: {explain(error)}")

    with (
        Progress(lone or f"{len(batch):,} files", lambda: size, quiet=quiet) as progress,
        transmitting(to, rate, progress.say) as transmitter,
    ):
        sender = BatchSender(transmitter, progress.advance, fail)
        sender.send(batch, loss)
    if sender.files or not failures:
        count = f"{sender.files:,} file{'s' * (sender.files != 1)}"
        _sum_up(lone or count, sender.bytes, to, quiet=quiet)
    return Exit.FAILED if failures else Exit.RIGHT


def _send_log(path: str, to: Address, loss: float, rate: int | None, *, quiet: bool) -> Exit:
    with Source(path) as source, transmitting(to, rate, say) as transmitter:
        size = send_log(source, loss, transmitter)
    _sum_up(source.name, size, to, quiet=quiet)
    return Exit.RIGHT


def _sum_up(subject: str, size: int, to: Address, *, quiet: bool) -> None:
    if not quiet:
        say(f"{subject}: {format_size(size)} -> {to}; sent one way, unconfirmed")
