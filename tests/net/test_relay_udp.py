import socket
import time
from contextlib import contextmanager

import pytest
from net_support import HOST, Listener, bound, port_of

from support import reports, sample

LARGEST = 65507

pytestmark = pytest.mark.usefixtures("folder")


def udp(port=0):
    return bound(socket.SOCK_DGRAM, port)


@contextmanager
def relayed(*flags):
    """A relay, a client connected to it, and the server behind it."""
    with udp() as server, udp() as client:
        arguments = ("--udp", "--to", port_of(server), "--report", "report", *flags)
        with Listener("relay", *arguments) as relay:
            client.connect((HOST, relay.port))
            yield relay, client, server


def drain(sock):
    sock.settimeout(0.2)
    arrived = []
    try:
        while True:
            arrived.append(sock.recv(LARGEST))
    except TimeoutError:
        return arrived


def test_datagrams_of_any_size_cross_exactly_both_ways():
    with relayed() as (relay, client, server):
        for size in (0, 1, 1232, LARGEST):
            client.send(sample(size))
            datagram, sender = server.recvfrom(LARGEST + 1)
            assert datagram == sample(size)
            server.sendto(datagram[::-1], sender)
            assert client.recv(LARGEST + 1) == datagram[::-1]
        relay.stop()
    [line] = reports("report")
    assert (line["datagrams"], line["bytes"]) == (8, 2 * (1233 + LARGEST))


def test_each_client_gets_its_own_replies_and_report_line():
    with relayed() as (relay, first, server), udp() as second:
        first.send(b"first")
        second.sendto(b"second", (HOST, relay.port))
        for datagram, sender in [server.recvfrom(9), server.recvfrom(9)]:
            server.sendto(datagram, sender)
        assert (first.recv(9), second.recv(9)) == (b"first", b"second")
        relay.stop()
    assert sorted(line["bytes"] for line in reports("report")) == [10, 12]


def test_the_report_accounts_for_every_datagram():
    flags = ("--loss", "20%", "--loss-run", 3, "--duplicate", "10%", "--reorder", "20%")
    with relayed(*flags, "--seed", 1) as (relay, client, server), udp() as marker:
        for number in range(150):
            client.send(bytes([number]))
        for _ in range(20):  # once one of these is through, so are all before it
            marker.sendto(b"", (HOST, relay.port))
        arrived = list(iter(lambda: server.recv(9), b""))
        relay.stop()
        arrived += filter(None, drain(server))
    [line] = [line for line in reports("report") if line["bytes"]]
    assert line["lost_datagrams"] == 150 - len(set(arrived)) > 0
    assert line["duplicated_datagrams"] == len(arrived) - len(set(arrived)) > 0
    assert line["reordered_datagrams"] > 0 and arrived != sorted(arrived)


def test_a_held_datagram_is_delivered_though_nothing_follows():
    with relayed("--reorder", 1) as (_, client, server):
        for datagram in (b"alone", b"again"):
            client.send(datagram)
            assert server.recv(9) == datagram


def test_delay_and_rate_hold_datagrams_back_and_outlast_expiry():
    with relayed("--delay", "200ms", "--rate", "100K", "--idle", "50ms") as (_, client, server):
        began = time.monotonic()
        for number in range(30):
            client.send(bytes([number]) * 1024)
        assert [server.recv(1024)[0] for _ in range(30)] == list(range(30))
        assert time.monotonic() - began >= 0.45


def test_a_closed_port_is_one_line_and_the_relay_serves_on():
    with relayed("-q") as (relay, client, server):
        port = port_of(server)
        server.close()
        for _ in range(5):
            client.send(b"early")
        relay.wait_to_say("Connection refused")
        with udp(port) as revived:
            client.send(b"late")
            assert set(iter(lambda: revived.recv(9), b"late")) <= {b"early"}
        assert relay.said.count("Connection refused") == 1


def test_clients_over_the_limit_are_ignored_until_one_expires():
    with relayed("--max-connections", 1, "--idle", "1s") as (relay, first, server), udp() as second:
        first.send(b"first")
        second.sendto(b"ignored", (HOST, relay.port))
        relay.wait_to_say("(?s)at the limit of 1.* expired: ")
        second.sendto(b"second", (HOST, relay.port))
        assert [server.recv(9), server.recv(9)] == [b"first", b"second"]
        relay.stop()
    assert reports("report")[0]["ended"] == "expired"
