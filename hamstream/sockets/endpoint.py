"""Looking up hosts and opening non-blocking sockets, with errors that name the address."""

import errno
import socket
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from hamstream.sockets.address import Address, Device

SocketAddress = tuple[Any, ...]

_DATAGRAM_BUFFER = 4 << 20  # rides out a pause of the reader; the system may grant less


@dataclass(frozen=True)
class Endpoint:
    """An address that has been looked up."""

    address: Address
    candidates: tuple[tuple[socket.AddressFamily, SocketAddress], ...]


def resolve(address: Address) -> Endpoint:
    """Look `address` up. This blocks, so do it before serving."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise OSError(errno.EINVAL, f"unknown host {address.host}: not a valid name") from None
    except OSError as error:
        raise failure(f"unknown host {address.host}", error) from None
    # UDP cannot try each in turn, so both ends must agree on which comes first: IPv4.
    found = sorted(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Endpoint(address, tuple((entry[0], entry[4]) for entry in found))


def listen_tcp(address: Address) -> socket.socket:
    family, place = resolve(address).candidates[0]
    with opening(family, socket.SOCK_STREAM, f"cannot listen on {address}") as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place)
        listener.listen(socket.SOMAXCONN)
    return listener


def listen_udp(address: Address) -> socket.socket:
    family, place = resolve(address).candidates[0]
    with opening(family, socket.SOCK_DGRAM, f"cannot listen on {address}") as listener:
        listener.bind(place)
    return listener


def connect_udp(target: Endpoint) -> socket.socket:
    """A socket that sends to `target`, and hears from it alone."""
    family, place = target.candidates[0]
    with opening(family, socket.SOCK_DGRAM, f"cannot send to {target.address}") as sender:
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
