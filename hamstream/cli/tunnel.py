"""`hamstream tunnel enter` and `hamstream tunnel exit`."""

import time
from collections import deque
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hamstream.cli import flags, net_flags
from hamstream.cli.command import Command, command
from hamstream.cli.errors import UsageError
from hamstream.cli.flags import time_option
from hamstream.cli.presenter import Presenter
from hamstream.units import format_size

if TYPE_CHECKING:
    from hamstream.net.tunnel import TunnelConnection

_SPAN = 3.0  # seconds over which the speed is taken

LinkOverhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Always send with this much parity: 7.6, 14.3, 28 or 60.  [default: follow the line]",
    ),
]
LinkCode = Annotated[
    str | None,
    typer.Option("--code", metavar="N,K", help="Always send with this plain code, such as 72,64."),
]
TunnelTimeout = Annotated[
    float | None,
    time_option("--timeout", "Reset connections after this much silence.  [default: 20s]"),
]
TunnelUdp = Annotated[
    bool, typer.Option("--udp", help="Use UDP between the two ends. Applications still use TCP.")
]


@command
class _TunnelEnd(Command):
    listen: Any
    to: Any
    udp: TunnelUdp = False
    baud: flags.Baud = None
    rate: net_flags.Rate = None
    overhead: LinkOverhead = None
    code: LinkCode = None
    timeout: TunnelTimeout = None
    max_connections: net_flags.MaxConnections = net_flags.MAX_CONNECTIONS
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def check(self) -> None:
        from hamstream.link.settings import SHORTEST_TIMEOUT

        carrier = self.to if isinstance(self, TunnelEnter) else self.listen
        net_flags.check_carrier_flags(carrier, self.udp, self.baud)
        if self.listen == self.to and not self.udp:
            raise UsageError(
                f"--listen and --to are both {self.to}, so the tunnel would feed itself"
            )
        if self.timeout is not None and self.timeout < SHORTEST_TIMEOUT:
            raise UsageError(f"--timeout must be at least {SHORTEST_TIMEOUT:g}s")
        flags.options_from(self.overhead, self.code)

    def run(self, show: Presenter) -> None:
        from hamstream.net.tunnel import Tunnel, TunnelConnections

        connections, speed = TunnelConnections(partial(_show_connection, show)), _Speed()

        def status() -> str:
            count = f"{len(connections.active)} open of {connections.count:,}"
            parts = count, speed.describe(connections.carried_bytes), connections.describe_busiest()
            return ", ".join(filter(None, parts))

        code = flags.options_from(self.overhead, self.code).chosen_code
        tunnel = Tunnel(
            connections,
            show.warn,
            self.max_connections,
            self.udp,
            self.baud,
            self.rate,
            code,
            self.timeout,
        )
        end = tunnel.enter if isinstance(self, TunnelEnter) else tunnel.exit
        with end(self.listen, self.to) as server:
            show.serve(server, status)


@command
class TunnelEnter(_TunnelEnd):
    """Take plain connections, and carry them to a `tunnel exit`."""

    listen: net_flags.Listen
    to: net_flags.ToOrDevice


@command
class TunnelLeave(_TunnelEnd):
    """Take what a `tunnel enter` carries, and pass it on to a server."""

    listen: net_flags.ListenOrDevice
    to: net_flags.To


tunnel = typer.Typer(help="Carry any TCP application across a noisy link.", rich_markup_mode=None)
tunnel.command("enter")(TunnelEnter)
tunnel.command("exit")(TunnelLeave)


def _show_connection(show: Presenter, connection: "TunnelConnection") -> None:
    show.record(connection)
    if connection.error:
        show.warn(f"{connection.client}: {connection.ended}: {connection.error}")
    else:
        report = connection.report
        sizes = f"sent {format_size(connection.sent_bytes)}, got {format_size(report.bytes)}"
        show.note(f"{connection.client} {connection.ended}: {sizes}; {report.describe()}")


class _Speed:
    """Bytes a second over the last few seconds, from a count that only grows."""

    def __init__(self) -> None:
        self._counts = deque[tuple[float, int]]()

    def describe(self, count: int) -> str:
        now = time.monotonic()
        self._counts.append((now, count))
        while self._counts[0][0] < now - _SPAN:
            self._counts.popleft()
        then, before = self._counts[0]
        return f"{format_size(round((count - before) / max(now - then, 0.1)))}/s"
