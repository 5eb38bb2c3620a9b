"""Opens the ends of a relay."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from hamstream.net.relay.datagrams import relay_udp
from hamstream.net.relay.line import RelayClients
from hamstream.net.relay.streams import pty_at, relay_cable, relay_tcp
from hamstream.sockets.address import Address, Device
from hamstream.sockets.endpoint import Server, Warn, address_of, listen_tcp, listen_udp
from hamstream.sockets.target import Target
from hamstream.sockets.udp import Answerer


@contextmanager
def open_relay(
    listen: Address | Device,
    to: Address | Device,
    clients: RelayClients,
    warn: Warn,
    *,
    udp: bool,
    limit: int,
    idle: float,
) -> Iterator[Server]:
    """Two devices are the ends of a new serial cable. `limit` is the most clients at a time."""
    if isinstance(listen, Device) and isinstance(to, Device):
        with pty_at(listen.path) as near, pty_at(to.path) as far:
            yield Server(listen, partial(relay_cable, near, far, clients))
        return
    assert isinstance(listen, Address) and isinstance(to, Address)
    target = Target(to, warn)
    with (listen_udp if udp else listen_tcp)(listen, warn) as listener:
        place = address_of(listener.getsockname())
        if udp:
            yield Server(
                place, partial(relay_udp, Answerer(listener), target, clients, limit, warn, idle)
            )
        else:
            yield Server(place, partial(relay_tcp, listener, target, clients, limit, warn))
