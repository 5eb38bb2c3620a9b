"""`hamstream tunnel enter` and `hamstream tunnel exit`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.coding import Overhead, PlainCode, options_from
from hamstream.cli.flags.common import Quiet, ReportPath, time_option
from hamstream.cli.net.listening import MAX_CONNECTIONS, Console, Listen, MaxConnections, To
from hamstream.cli.output.reporting import WriteLine, report_lines
from hamstream.net.liveness import DEFAULT_TIMEOUT, SHORTEST_TIMEOUT
from hamstream.net.sockets import listen_tcp, resolve
from hamstream.units import format_size

if TYPE_CHECKING:
    from hamstream.net.tunnel import Passage, Tunnel

tunnel = typer.Typer(help="Carry any TCP application across a noisy link.", rich_markup_mode=None)

Timeout = Annotated[
    float, time_option("--timeout", "Reset a connection whose peer owes an answer for this long.")
]


def _command(*, entering: bool) -> Callable[..., None]:
    def serve(
        listen: Listen,
        to: To,
        overhead: Overhead = None,
        code: PlainCode = None,
        timeout: Timeout = DEFAULT_TIMEOUT,
        max_connections: MaxConnections = MAX_CONNECTIONS,
        report: ReportPath = None,
        quiet: Quiet = False,
    ) -> None:
        from hamstream.net.protected import ProtectedStream
        from hamstream.net.tunnel import Tunnel

        chosen = options_from(overhead, code)
        if timeout < SHORTEST_TIMEOUT:
            raise UsageError(f"--timeout must be at least {SHORTEST_TIMEOUT:g}s")
        if listen == to:
            raise UsageError(f"--listen and --to are both {to}, so the tunnel would feed itself")
        protect = partial(
            ProtectedStream, overhead=chosen.overhead, code=chosen.code, timeout=timeout
        )
        target, console = resolve(to), Console(quiet)
        with listen_tcp(listen) as listener, report_lines(report) as write:
            end = Tunnel(target, entering, protect, partial(_report, write, console))
            console.serve(
                listener,
                lambda: end.serve(listener, max_connections, console.warn),
                status=partial(_status, end),
            )

    return serve


tunnel.command("enter", help="Take plain connections, and protect them on their way to an exit.")(
    _command(entering=True)
)
tunnel.command("exit", help="Take protected connections, and pass them on plain to a server.")(
    _command(entering=False)
)


def _status(end: "Tunnel") -> str:
    corrected = sum(passage.report.corrected_bits for passage in end.active)
    return f"{len(end.active)} open of {end.count:,} so far, {corrected:,} bits corrected in them"


def _report(write: WriteLine, console: Console, passage: "Passage") -> None:
    console.clear()  # the report may be going to the same terminal
    write(passage.as_dict())
    if passage.error:
        console.warn(f"{passage.client}: {passage.ended}: {passage.error}")
    else:
        sizes = f"sent {format_size(passage.sent_bytes)}, got {format_size(passage.report.bytes)}"
        console.note(f"{passage.client} {passage.ended}: {sizes}; {passage.report.describe()}")
