"""Socket options that differ between systems, and answering from the address that was called."""

import errno
import socket
import sys
from contextlib import suppress
from struct import pack
from typing import Any, NamedTuple

# Python names this option only from 3.12 on.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_CONTROL_SPACE = 2 * socket.CMSG_SPACE(20)
_ANY_INTERFACE = bytes(4)
_Control = tuple[int, int, bytes]
_IP_MTU_DISCOVER, _IP_FREEBIND = 10, 15  # Linux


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


def allow_fragments(sock: socket.socket) -> None:
    """Let a router split an IPv4 datagram. Linux would have it dropped, and await word of that."""
    if sys.platform == "linux":
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, 0)


def bind_ahead(listener: socket.socket, place: tuple[Any, ...]) -> bool:
    """Bind to an address that this machine does not have yet, if the system can."""
    if sys.platform == "linux":
        listener.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        listener.bind(place)
    return sys.platform == "linux"


def join_group(listener: socket.socket, group: tuple[Any, ...]) -> None:
    """Join on the interface that the address names, or else on all: a route may not exist yet."""
    address = socket.inet_pton(listener.family, group[0].partition("%")[0])
    if listener.family == socket.AF_INET6:
        level, option, named = socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group[3]
    else:
        level, option, named = socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, 0
        address += bytes(4)  # struct ip_mreqn
    joined = False
    for interface in [named] if named else [0, *(index for index, _ in socket.if_nameindex())]:
        with suppress(OSError):
            listener.setsockopt(level, option, address + pack("I", interface))
            joined = True
    if not joined:
        raise OSError(errno.ENODEV, "no interface can join that multicast group")
