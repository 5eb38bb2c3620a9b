"""Listening for the one sender that `receive` serves, on whichever carrier."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from hamstream.link import Role, Settings
from hamstream.link.settings import DEFAULT_TIMEOUT
from hamstream.net.carriers import Carrier, StreamCarrier, hang_up
from hamstream.net.transfer.link import LinkReceiver, link_receiver
from hamstream.net.transfer.plain import TcpReceiver, await_sender
from hamstream.sockets.tcp import Warn
from hamstream.system.loop import background

Receiver = TcpReceiver | LinkReceiver


@contextmanager
def receiver_on(
    way: socket.socket | Carrier, timeout: float | None, warn: Warn, *, datagrams: bool
) -> Iterator[Receiver]:
    """Wait for a sender, for ever if `timeout` is None. A socket is TCP's, and then closes."""
    settings = Settings(Role.RECEIVE, datagrams, timeout or DEFAULT_TIMEOUT)
    with ExitStack() as connections, background() as portal:
        if not isinstance(way, socket.socket):
            with link_receiver(portal, way, settings, timeout) as receiver:
                yield receiver
            return
        caller = portal.call(await_sender, way, timeout, warn)
        if caller is None:
            raise OSError(errno.ETIMEDOUT, f"no sender came in {timeout:g} s")
        connections.callback(caller.link.reset)
        way.close()
        if not caller.two_way:
            yield TcpReceiver(portal, caller, settings.timeout)
            return
        carrier = StreamCarrier(caller.link, caller.opening)
        with link_receiver(portal, carrier, settings, settings.timeout) as receiver:
            yield receiver
        portal.call(hang_up, caller.link)
