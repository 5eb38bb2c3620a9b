"""`hamstream relay`."""

from functools import partial
from typing import Annotated

from hamstream.cli.exits import UsageError
from hamstream.cli.flags import noise as flags
from hamstream.cli.flags.common import Quiet, ReportPath, time_option
from hamstream.cli.net.listening import (
    MAX_CONNECTIONS,
    Console,
    Listen,
    MaxConnections,
    Rate,
    To,
    Udp,
)
from hamstream.cli.output.reporting import WriteLine, report_lines
from hamstream.net.relay.link import Ledger, Link, Visit
from hamstream.net.sockets import listen_tcp, listen_udp, resolve
from hamstream.noise import pick_seed

_IDLE = 60.0

Delay = Annotated[float | None, time_option("--delay", "Add this latency to each direction.")]
Idle = Annotated[
    float | None,
    time_option("--idle", f"UDP: forget a client silent for this long; default {_IDLE:g}s."),
]


def relay(
    listen: Listen,
    to: To,
    udp: Udp = False,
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
    """Forward TCP or UDP, damaging it on purpose.

    Both directions are damaged, whatever they carry. Serves until SIGINT or SIGTERM.
    """
    from hamstream.net.relay.tcp import relay_tcp
    from hamstream.net.relay.udp import relay_udp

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
    if listen == to:
        raise UsageError(f"--listen and --to are both {to}, so the relay would feed itself")
    link = Link(noise, pick_seed() if seed is None else seed, delay or 0.0, rate)
    target, console = resolve(to), Console(quiet)
    forward = partial(relay_udp, idle=idle or _IDLE) if udp else relay_tcp
    # The port comes first, so that a second relay started by mistake spares the first's report.
    with (listen_udp if udp else listen_tcp)(listen) as listener, report_lines(report) as write:
        ledger = Ledger(link, partial(_report, write, console))
        console.serve(
            listener,
            lambda: forward(listener, target, ledger, max_connections, console.warn),
            status=lambda: f"{len(ledger.active)} open, {flags.describe_damage(ledger.total())}",
            greeting=f"relaying {'UDP' if udp else 'TCP'} to {to} with --seed {link.seed}",
        )


def _report(write: WriteLine, console: Console, visit: Visit) -> None:
    console.clear()  # the report may be going to the same terminal
    write(visit.as_dict())
    if visit.ended != "unreachable":  # which has had its line
        unsent = f", {visit.unsent_datagrams:,} unsent" if visit.unsent_datagrams else ""
        console.note(f"{visit.client} {visit.ended}: {flags.describe_damage(visit.tally)}{unsent}")
