"""`hamstream relay`."""

import os
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream.cli import flags, net_flags, noise_flags
from hamstream.cli.command import Command, command
from hamstream.cli.errors import UsageError
from hamstream.cli.flags import time_option
from hamstream.cli.presenter import Presenter
from hamstream.noise import Noise, pick_seed
from hamstream.sockets.address import Device

if TYPE_CHECKING:
    from hamstream.net.relay.line import RelayClient

_IDLE = 60.0

NewPtys = Annotated[
    bool,
    typer.Option("--pty", help="Be a serial cable between two new ptys, at --listen and --to."),
]
Delay = Annotated[float | None, time_option("--delay", "Add this latency to each direction.")]
Idle = Annotated[
    float | None,
    time_option("--idle", f"UDP: forget a client silent for this long; default {_IDLE:g}s."),
]


@command
class Relay(Command):
    """Forward TCP, UDP or a serial line, damaging it on purpose.

    Both directions are damaged, whatever they carry. Serves until SIGINT or SIGTERM.
    """

    listen: net_flags.ListenOrDevice
    to: net_flags.ToOrDevice
    udp: net_flags.Udp = False
    pty: NewPtys = False
    ber: noise_flags.Ber = None
    burst: noise_flags.NoiseBurst = None
    burst_every: noise_flags.BurstEvery = None
    slip: noise_flags.Slip = None
    loss: noise_flags.Loss = None
    loss_run: noise_flags.LossRun = None
    duplicate: noise_flags.Duplicate = None
    reorder: noise_flags.Reorder = None
    delay: Delay = None
    rate: net_flags.Rate = None
    seed: noise_flags.Seed = None
    max_connections: net_flags.MaxConnections = net_flags.MAX_CONNECTIONS
    idle: Idle = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def noise(self) -> Noise:
        settings = {setting.name: getattr(self, setting.name) for setting in fields(Noise)}
        return noise_flags.noise_from(udp=self.udp, **settings)

    def check(self) -> None:
        self.noise()
        if self.idle is not None and not (self.udp and self.idle):
            raise UsageError("--idle must be more than 0" if self.udp else "--idle needs --udp")
        ends = self.listen, self.to
        paths = [os.path.abspath(end.path) for end in ends if isinstance(end, Device)]
        if self.pty and self.udp:
            raise UsageError("--pty cannot go with --udp")
        if self.pty and len(paths) < 2:
            raise UsageError("with --pty, --listen and --to are each a path, such as ./near")
        if paths and not self.pty:
            raise UsageError("a path needs --pty, which makes a new serial line there")
        if self.report and os.path.abspath(self.report) in paths:
            raise UsageError(f"--report {self.report} is an end of the cable; name another file")
        if self.listen == self.to or len(set(paths)) == 1:
            raise UsageError(
                f"--listen and --to are both {self.to}, so the relay would feed itself"
            )

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        is_limited = self.max_connections != net_flags.MAX_CONNECTIONS
        return {"with --pty": {"--max-connections": self.pty and is_limited}}

    def run(self, show: Presenter) -> None:
        from hamstream.net.relay.line import BadLine, RelayClients
        from hamstream.net.relay.serve import open_relay

        seed = pick_seed() if self.seed is None else self.seed
        line = BadLine(self.noise(), seed, self.delay or 0.0, self.rate)
        clients = RelayClients(line, partial(_show_client, show))
        carried = "a serial line" if self.pty else "UDP" if self.udp else "TCP"
        limit, idle = self.max_connections, self.idle or _IDLE
        with open_relay(
            self.listen, self.to, clients, show.warn, udp=self.udp, limit=limit, idle=idle
        ) as server:
            show.serve(
                server,
                lambda: (
                    f"{len(clients.active)} open, {noise_flags.describe_damage(clients.total())}"
                ),
                f"relaying {carried} to {self.to} with --seed {seed}",
            )


def _show_client(show: Presenter, client: "RelayClient") -> None:
    show.record(client)
    if client.ended == "unreachable":  # which has had its line
        return
    line = f"{client.client} {client.ended}: {noise_flags.describe_damage(client.tally)}"
    if client.unsent_datagrams:
        line += f", {client.unsent_datagrams:,} unsent"
    if client.overrun_bytes:
        line += f", {client.overrun_bytes:,} bytes not read"
    show.note(line)
