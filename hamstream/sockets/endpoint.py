"""Looking up hosts and opening non-blocking sockets, with errors that name the address."""

import errno
import socket
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any, NamedTuple

from hamstream.sockets.address import Address, Device
from hamstream.system.datagrams import allow_fragments, bind_ahead, join_group

SocketAddress = tuple[Any, ...]
Warn = Callable[[str], None]

_DATAGRAM_BUFFER = 4 << 20  # rides out a pause of the reader; the system may grant less


@dataclass(frozen=True)
class Endpoint:
    """An address that has been looked up."""

    address: Address
    candidates: tuple[tuple[socket.AddressFamily, SocketAddress], ...]

    @property
    def is_group(self) -> bool:
        """Whether it is a multicast address."""
        return ip_address(self.candidates[0][1][0]).is_multicast


class UnknownHostError(OSError):
    """The name is well formed, so it may be found later."""


def resolve(address: Address) -> Endpoint:
    """Look `address` up. This blocks, so do it before serving."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise OSError(errno.EINVAL, f"unknown host {address.host}: not a valid name") from None
    except OSError as error:
        raise UnknownHostError(*failure(f"unknown host {address.host}", error).args) from None
    # UDP cannot try each in turn, so both ends must agree on which comes first: IPv4.
    found = sorted(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Endpoint(address, tuple((entry[0], entry[4]) for entry in found))


def listen_tcp(address: Address, warn: Warn | None = None) -> socket.socket:
    """A service gives `warn`, and may then listen on an address that this machine gets later."""
    family, place = resolve(address).candidates[0]
    with opening(family, socket.SOCK_STREAM, f"cannot listen on {address}") as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        _bind(listener, place, warn)
        listener.listen(socket.SOMAXCONN)
    return listener


def listen_udp(address: Address, warn: Warn | None = None) -> socket.socket:
    """As `listen_tcp`. A multicast group is joined, and others on this machine may join it too."""
    endpoint = resolve(address)
    family, place = endpoint.candidates[0]
    with opening(family, socket.SOCK_DGRAM, f"cannot listen on {address}") as listener:
        if endpoint.is_group:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            join_group(listener, place)
        _bind(listener, place, warn)
    return listener


def _bind(listener: socket.socket, place: SocketAddress, warn: Warn | None) -> None:
    try:
        listener.bind(place)
    except OSError as error:
        if not (warn and error.errno == errno.EADDRNOTAVAIL and bind_ahead(listener, place)):
            raise
        warn(f"{place[0]} is not an address of this machine; nothing can arrive until it is")


def connect_udp(target: Endpoint, *, broadcast: bool = False, port: int = 0) -> socket.socket:
    """A socket that sends to `target`, and hears from it alone. It has `port` if that is free."""
    family, place = target.candidates[0]
    with opening(family, socket.SOCK_DGRAM, f"cannot send to {target.address}") as sender:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, broadcast)
        if port:
            with suppress(OSError):
                sender.bind(("", port))
        sender.connect(place)
    return sender


def address_of(place: SocketAddress) -> Address:
    return Address(place[0], place[1])


def failure(what: str, error: OSError) -> OSError:
    """`error` again, with a message that begins with `what`."""
    return OSError(error.errno, f"{what}: {error.strerror or error}")


@contextmanager
def opening(family: int, kind: int, what: str) -> Iterator[socket.socket]:
    """A new socket to set up. It stays open unless the block fails, as `what` then explains."""
    try:
        sock = socket.socket(family, kind)
        try:
            sock.setblocking(False)
            if kind == socket.SOCK_DGRAM:
                _enlarge_buffers(sock)
                allow_fragments(sock)
            yield sock
        except BaseException:
            sock.close()
            raise
    except OSError as error:
        raise failure(what, error) from None


def _enlarge_buffers(sock: socket.socket) -> None:
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        with suppress(OSError):  # Linux caps the size silently; the BSDs refuse it
            sock.setsockopt(socket.SOL_SOCKET, option, _DATAGRAM_BUFFER)


class Server(NamedTuple):
    """Something that listens already, and serves once it is run."""

    place: Address | Device
    run: Callable[[], Coroutine[Any, Any, None]]
