"""What the two ends of a tunnel show and report of their work."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from hamstream.cli.net.gauges import Speed, describe_link
from hamstream.cli.net.listening import Console
from hamstream.cli.output.reporting import WriteLine, report_lines
from hamstream.link import Settings
from hamstream.net.carriers import listen_on, way_to
from hamstream.net.driver import LinkStream
from hamstream.net.tunnel import TunnelConnection, TunnelConnections, TunnelEntrance, TunnelExit
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import listen_tcp
from hamstream.sockets.tcp import Target
from hamstream.units import format_size


class Tunnelling:
    def __init__(self, settings: Settings, limit: int, report: str | None, quiet: bool) -> None:
        self._settings, self._limit, self._report_path = settings, limit, report
        self._console, self._speed = Console(quiet), Speed()
        self._carried = self._resent = 0  # by the connections that have ended

    def enter(self, listen: Address, to: Address | Device, baud: int | None) -> None:
        with (
            way_to(to, udp=self._settings.datagrams, baud=baud) as way,
            listen_tcp(listen) as listener,
            self._passages() as passages,
        ):
            entrance = TunnelEntrance(way, self._settings, passages)
            job = partial(entrance.serve, listener, self._limit, self._console.warn)
            self._console.serve(listener, job, partial(self._status, passages))

    def leave(self, listen: Address | Device, to: Address, baud: int | None) -> None:
        server = Target(to)
        with (
            listen_on(listen, udp=self._settings.datagrams, baud=baud) as (place, way),
            self._passages() as passages,
        ):
            end = TunnelExit(server, self._settings, passages, self._limit, self._console.warn)
            if isinstance(way, socket.socket):
                job = partial(end.serve_tcp, way)
            else:
                job = partial(end.serve, way, str(listen))
            self._console.serve(place, job, partial(self._status, passages))

    @contextmanager
    def _passages(self) -> Iterator[TunnelConnections]:
        with report_lines(self._report_path) as write:
            yield TunnelConnections(partial(self._report, write))

    def _status(self, passages: TunnelConnections) -> str:
        active = passages.active
        speed = self._speed.describe(self._carried + sum(map(_carried, active)))
        line = f"{len(active)} open of {passages.count:,}, {speed}"
        channels = [passage.wire for passage in active if isinstance(passage.wire, LinkStream)]
        if not channels:
            return line
        busiest = max(channels, key=lambda channel: channel.wire_bytes)
        sends = busiest.sent_bytes >= busiest.report.bytes
        code = busiest.session.sender.shape.code if sends else busiest.session.peer_code
        resent = self._resent + sum(channel.resent_bytes for channel in channels)
        return f"{line}, {describe_link(code, resent)}"

    def _report(self, write: WriteLine, passage: TunnelConnection) -> None:
        console, line = self._console, passage.as_dict()
        self._carried += _carried(passage)
        self._resent += line["resent_bytes"]
        console.clear()  # the report may be going to the same terminal
        write(line)
        if passage.error:
            console.warn(f"{passage.client}: {passage.ended}: {passage.error}")
        else:
            report = passage.report
            sizes = f"sent {format_size(passage.sent_bytes)}, got {format_size(report.bytes)}"
            console.note(f"{passage.client} {passage.ended}: {sizes}; {report.describe()}")


def _carried(passage: TunnelConnection) -> int:
    wire = passage.wire
    sent = wire.stream.outbox.confirmed if isinstance(wire, LinkStream) else passage.sent_bytes
    return sent + passage.report.bytes
