"""One connection through a tunnel, and the account that an end keeps of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hamstream.net.connection import Connection
from hamstream.net.meeting import PeerStream
from hamstream.net.tunnel.splice import FAILURES, splice
from hamstream.report import Report


@dataclass(eq=False)
class TunnelConnection:
    number: int
    client: str
    wire: PeerStream | None = None
    ended: str = "stopped"
    error: str | None = None

    @property
    def report(self) -> Report:
        """Of the data that this end received."""
        return self.wire.report if self.wire else Report(truncated=self.ended == "reset")

    @property
    def sent_bytes(self) -> int:
        return self.wire.sent_bytes if self.wire else 0

    def as_dict(self) -> dict[str, Any]:
        return {
            "connection": self.number,
            "client": self.client,
            "ended": self.ended,
            "error": self.error,
            **self.report.as_dict(),
            "sent_bytes": self.sent_bytes,
            "resent_bytes": self.wire.resent_bytes if self.wire else 0,
            "wire_bytes": self.wire.wire_bytes if self.wire else 0,
        }

    async def carry(self, plain: Connection, wire: PeerStream) -> None:
        """Join the two until both directions end. Unless that goes well, both are reset."""
        self.wire = wire
        try:
            async with plain, wire:
                await splice(plain, wire)
            self.ended = "closed"
        except OSError as error:  # the protected side raises none
            self.ended, self.error = "reset", f"the application left: {error.strerror}"
        except FAILURES as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """An OSError means that no connection could be made."""
        if isinstance(error, OSError):
            self.ended, self.error = "unreachable", error.strerror
        else:
            self.ended, self.error = "reset", str(error)


class TunnelConnections:
    def __init__(self, on_end: Callable[[TunnelConnection], None]) -> None:
        self.active: set[TunnelConnection] = set()
        self.count = 0
        self._on_end = on_end

    @contextmanager
    def begin(self, client: object) -> Iterator[TunnelConnection]:
        self.count += 1
        passage = TunnelConnection(self.count, str(client))
        self.active.add(passage)
        try:
            yield passage
        finally:
            self.active.remove(passage)
            self._on_end(passage)
