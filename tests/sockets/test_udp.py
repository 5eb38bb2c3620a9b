import socket
import sys

import anyio
import pytest
from net_support import PATIENCE, Listener, bound, port_of

from hamstream.sockets.udp import Answerer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")


def fail(error):
    raise error


@pytest.mark.parametrize(
    ("family", "every", "called"),
    [
        (socket.AF_INET, "0.0.0.0", "127.0.0.2"),
        (socket.AF_INET6, "::", "127.0.0.2"),
        (socket.AF_INET6, "::", "::1"),
    ],
)
def test_an_answer_comes_from_the_address_that_was_called(family, every, called):
    try:
        listener = socket.socket(family, socket.SOCK_DGRAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
        listener.bind((every, 0))
        client = socket.socket(socket.AF_INET6 if ":" in called else socket.AF_INET, listener.type)
        client.connect((called, port_of(listener)))
    except OSError as error:
        pytest.skip(f"needs this kind of address on loopback: {error}")
    with listener, client:
        listener.setblocking(False)
        client.settimeout(PATIENCE)
        answerer = Answerer(listener)
        client.send(b"hello")
        [(datagram, caller)] = anyio.run(answerer.receive_batch, fail)
        assert caller.called
        assert answerer.send_now(datagram.upper(), caller, fail)
        answer, origin = client.recvfrom(99)
    assert (answer, origin[0]) == (b"HELLO", called)


def test_the_relay_answers_each_of_its_addresses_from_that_address():
    with (
        bound(socket.SOCK_DGRAM) as server,
        bound(socket.SOCK_DGRAM) as client,
        Listener("relay", "--udp", "--to", port_of(server), listen="0.0.0.0:0") as relay,
    ):
        for called in ("127.0.0.2", "127.0.0.3"):
            client.sendto(b"hello", (called, relay.port))
            server.sendto(*server.recvfrom(99))
            assert client.recvfrom(99) == (b"hello", (called, relay.port))
