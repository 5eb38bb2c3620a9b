import socket

import pytest

from hamstream.sockets.address import Address, parse_address
from hamstream.sockets.endpoint import resolve


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [("9000", "127.0.0.1", 9000), ("a.test:0", "a.test", 0), ("[::1]:65535", "::1", 65535)],
)
def test_addresses_are_read_and_written(text, host, port):
    address = parse_address(text)
    assert address == Address(host, port) == parse_address(str(address))


@pytest.mark.parametrize("text", ["", "host", "host:", ":80", "::1:80", "[::1]", "65536", "a:-1"])
def test_malformed_addresses_are_refused(text):
    with pytest.raises(ValueError, match="not an address"):
        parse_address(text)


def test_an_unknown_host_is_named(monkeypatch):
    def find_nothing(*arguments, **options):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", find_nothing)
    with pytest.raises(OSError, match="unknown host nowhere: Name or service not known"):
        resolve(Address("nowhere", 1))
