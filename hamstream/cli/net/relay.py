"""`hamstream relay`."""

import os
from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags import noise as flags
from hamstream.cli.flags.common import Quiet, ReportPath, time_option
from hamstream.cli.net.listening import (
    MAX_CONNECTIONS,
    Console,
    ListenOrDevice,
    MaxConnections,
    Rate,
    ToOrDevice,
    Udp,
)
from hamstream.cli.output.reporting import WriteLine, report_lines
from hamstream.net.relay.line import BadLine, RelayClient, RelayClients
from hamstream.noise import pick_seed
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import listen_tcp, listen_udp, resolve

_IDLE = 60.0

Pty = Annotated[
    bool,
    typer.Option("--pty", help="Be a serial cable between two new ptys, at --listen and --to."),
]
Delay = Annotated[float | None, time_option("--delay", "Add this latency to each direction.")]
Idle = Annotated[
    float | None,
    time_option("--idle", f"UDP: forget a client silent for this long; default {_IDLE:g}s."),
]


def relay(
    listen: ListenOrDevice,
    to: ToOrDevice,
    udp: Udp = False,
    pty: Pty = False,
    ber: flags.Ber = None,
    burst: flags.Burst = None,
    burst_every: flags.BurstEvery = None,
    slip: flags.Slip = None,
    loss: flags.Loss = None,
    loss_run: flags.LossRun = None,
    duplicate: flags.Duplicate = None,
    reorder: flags.Reorder = None,
    delay: Delay = None,
    rate: Rate = None,
    seed: flags.Seed = None,
    max_connections: MaxConnections = MAX_CONNECTIONS,
    idle: Idle = None,
    report: ReportPath = None,
    quiet: Quiet = False,
) -> None:
    """Forward TCP, UDP or a serial line, damaging it on purpose.

    Both directions are damaged, whatever they carry. Serves until SIGINT or SIGTERM.
    """
    from hamstream.net.relay.datagrams import relay_udp
    from hamstream.net.relay.streams import pty_at, relay_cable, relay_tcp
    from hamstream.sockets.udp import Answerer

    noise = flags.noise_from(
        udp=udp,
        ber=ber,
        burst=burst,
        burst_every=burst_every,
        slip=slip,
        loss=loss,
        loss_run=loss_run,
        duplicate=duplicate,
        reorder=reorder,
    )
    if idle is not None and not (udp and idle):
        raise UsageError("--idle must be more than 0" if udp else "--idle needs --udp")
    _check_ends(listen, to, report, udp=udp, pty=pty)
    link = BadLine(noise, pick_seed() if seed is None else seed, delay or 0.0, rate)
    console = Console(quiet)
    with ExitStack() as held:
        # The port comes first, so that a second relay started by mistake spares the first's report.
        forward: Callable[[RelayClients], Coroutine[Any, Any, None]]
        if pty:
            near, far = (held.enter_context(pty_at(end.path)) for end in (listen, to))
            listener, forward = listen, partial(relay_cable, near, far)
        else:
            target = resolve(to)
            listener = held.enter_context((listen_udp if udp else listen_tcp)(listen))
            serve = (
                partial(relay_udp, Answerer(listener), idle=idle or _IDLE)
                if udp
                else partial(relay_tcp, listener)
            )
            forward = partial(serve, target, limit=max_connections, warn=console.warn)
        write = held.enter_context(report_lines(report))
        ledger = RelayClients(link, partial(_report, write, console))
        carried = "a serial line" if pty else "UDP" if udp else "TCP"
        console.serve(
            listener,
            partial(forward, ledger),
            status=lambda: f"{len(ledger.active)} open, {flags.describe_damage(ledger.total())}",
            greeting=f"relaying {carried} to {to} with --seed {link.seed}",
        )


def _check_ends(
    listen: Address | Device, to: Address | Device, report: str | None, *, udp: bool, pty: bool
) -> None:
    paths = [os.path.abspath(end.path) for end in (listen, to) if isinstance(end, Device)]
    if pty and udp:
        raise UsageError("--pty cannot go with --udp")
    if pty and len(paths) < 2:
        raise UsageError("with --pty, --listen and --to are each a path, such as ./near")
    if paths and not pty:
        raise UsageError("a path needs --pty, which makes a new serial line there")
    if report and os.path.abspath(report) in paths:
        raise UsageError(f"--report {report} is an end of the cable; name another file")
    if listen == to or len(set(paths)) == 1:
        raise UsageError(f"--listen and --to are both {to}, so the relay would feed itself")


def _report(write: WriteLine, console: Console, visit: RelayClient) -> None:
    console.clear()  # the report may be going to the same terminal
    write(visit.as_dict())
    if visit.ended != "unreachable":  # which has had its line
        unsent = f", {visit.unsent_datagrams:,} unsent" if visit.unsent_datagrams else ""
        unsent += f", {visit.overrun_bytes:,} bytes not read" if visit.overrun_bytes else ""
        console.note(f"{visit.client} {visit.ended}: {flags.describe_damage(visit.tally)}{unsent}")
