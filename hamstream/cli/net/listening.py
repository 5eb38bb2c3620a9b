"""What the network commands share: their flags, and serving until a signal."""

import os
import socket
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Annotated, Any

import typer

from hamstream.cli.flags.common import parsed
from hamstream.cli.output.messages import complain, say
from hamstream.sockets.address import (
    Address,
    Device,
    parse_address,
    parse_destination,
    parse_device,
)
from hamstream.units import parse_size

MAX_CONNECTIONS = 500  # at two descriptors each, within the usual allowance of 1,024
_REFRESH = 0.25


def parse_rate(text: str) -> int:
    if rate := parse_size(text):
        return rate
    raise ValueError("a rate must be at least 1 byte a second")


Listen = Annotated[
    Address,
    parsed(parse_address, "--listen", "ADDR", "Listen here: host:port, or a port on loopback."),
]
To = Annotated[
    Address,
    parsed(parse_destination, "--to", "ADDR", "Send there: host:port, or a port on loopback."),
]
# Each gives an Address or a Device. Typer takes no union.
ListenOrDevice = Annotated[
    Any,
    parsed(
        lambda text: parse_device(text) or parse_address(text),
        "--listen",
        "ADDR",
        "Listen here: host:port, a port on loopback, or a serial device.",
    ),
]
ToOrDevice = Annotated[
    Any,
    parsed(
        lambda text: parse_device(text) or parse_destination(text),
        "--to",
        "ADDR",
        "Send there: host:port, a port on loopback, or a serial device.",
    ),
]
TwoWay = Annotated[
    bool, typer.Option("--two-way", help="Ask again for what is lost, as a serial line does.")
]
Udp = Annotated[bool, typer.Option("--udp", help="Use UDP, not TCP.")]
Rate = Annotated[
    int | None, parsed(parse_rate, "--rate", "SIZE", "Carry at most this many bytes a second.")
]
MaxConnections = Annotated[
    int,
    typer.Option(
        "--max-connections", metavar="N", min=1, help="Serve at most N connections at once."
    ),
]


def announce(listener: socket.socket | Device) -> None:
    """Print the line that scripts wait for, which even --quiet leaves in."""
    place = listener if isinstance(listener, Device) else Address(*listener.getsockname()[:2])
    say(f"listening on {place}")


class Console:
    """A server's lines on stderr, above a line of live counts when that is a terminal."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        terminal = sys.stderr is not None and sys.stderr.isatty()
        self._live = terminal and not quiet and os.environ.get("TERM") != "dumb"
        self._shown = ""

    def note(self, line: str) -> None:
        if not self._quiet:
            self.clear()
            say(line)

    def warn(self, line: str) -> None:
        self.clear()
        complain(line)

    def clear(self) -> None:
        self._show("")

    def serve(
        self,
        listener: socket.socket | Device,
        job: Callable[[], Coroutine[Any, Any, None]],
        status: Callable[[], str],
        greeting: str | None = None,
    ) -> None:
        """Announce `listener`, then run `job` and keep `status` on show until a signal."""
        import anyio

        from hamstream.system.loop import serve_until_signal

        def ready() -> None:
            announce(listener)
            if greeting:
                self.note(greeting)

        async def refresh() -> None:
            while self._live:
                self._show(status())
                await anyio.sleep(_REFRESH)

        try:
            serve_until_signal(job, refresh, ready=ready)
        finally:
            self.clear()

    def _show(self, line: str) -> None:
        """Replace the live line. It uses no escape codes, so NO_COLOR has nothing to turn off."""
        if line == self._shown:
            return
        with suppress(OSError):
            room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
            sys.stderr.write(f"\r{' ' * len(self._shown[:room])}\r{line[:room]}")
            sys.stderr.flush()
        self._shown = line
