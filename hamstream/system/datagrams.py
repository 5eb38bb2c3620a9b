"""Learns which of our addresses a datagram was sent to, and answers from that one."""

import socket
import sys
from contextlib import suppress
from typing import Any, NamedTuple

# Python names this option only from 3.12 on.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_CONTROL_SPACE = 2 * socket.CMSG_SPACE(20)
_ANY_INTERFACE = bytes(4)
_Control = tuple[int, int, bytes]


class Caller(NamedTuple):
    """Who sent a datagram, and to which of our addresses. It can be a dictionary's key."""

    place: tuple[Any, ...]
    called: tuple[_Control, ...] = ()


def learn_addresses(listener: socket.socket) -> None:
    """Ask the system to tell, of each datagram that comes from now on, where it was sent."""
    options = [(socket.IPPROTO_IP, _IP_PKTINFO)]  # an IPv6 socket may take IPv4 as well
    if listener.family == socket.AF_INET6:
        options.append((socket.IPPROTO_IPV6, getattr(socket, "IPV6_RECVPKTINFO", None)))
    for level, option in options:
        if option is not None:
            with suppress(OSError):  # then the route chooses
                listener.setsockopt(level, option, 1)


def receive_from(listener: socket.socket, most: int) -> tuple[bytes, Caller]:
    datagram, controls, _, place = listener.recvmsg(most, _CONTROL_SPACE)
    return datagram, Caller(place, _source_for(controls))


def answer_to(listener: socket.socket, datagram: bytes, caller: Caller) -> None:
    listener.sendmsg([datagram], caller.called, 0, caller.place)


def _source_for(controls: list[_Control]) -> tuple[_Control, ...]:
    """The control message that sends from the local address in `controls`, by any route."""
    found = {(level, kind): data for level, kind, data in controls}
    if _IP_PKTINFO and (info := found.get((socket.IPPROTO_IP, _IP_PKTINFO))):
        # Linux gives a local address here even for a broadcast; macOS gives only the header's.
        local = info[4:8] if any(info[4:8]) else info[8:12]
        return ((socket.IPPROTO_IP, _IP_PKTINFO, _ANY_INTERFACE + local + bytes(4)),)
    for (level, kind), info in found.items():
        if level == socket.IPPROTO_IPV6 and info[0] != 0xFF:  # nothing comes from a multicast group
            return ((level, kind, info[:16] + _ANY_INTERFACE),)
    return ()
