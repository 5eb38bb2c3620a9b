"""A name that comes to mean another address."""

import select
import socket

import anyio
import pytest
from net_support import HOST, PATIENCE, bound, port_of

from hamstream.net.carriers import UdpCaller
from hamstream.sockets import tcp
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Endpoint

NAME = Address("far.test", 9)


@pytest.fixture
def ports(monkeypatch):
    """What the name means. With none, the look-up fails."""
    ports = []

    def resolve(address):
        if not ports:
            raise OSError("unknown host")
        return Endpoint(address, tuple((socket.AF_INET, (HOST, port)) for port in ports))

    monkeypatch.setattr(tcp, "resolve", resolve)
    return ports


def test_tcp_finds_the_new_address_and_keeps_it_through_a_failed_look_up(ports):
    with bound() as old, bound() as new:
        ports.append(port_of(old))
        far = tcp.Target(NAME)
        for meaning in ([port_of(new)], []):
            ports[:] = meaning
            with pytest.raises(ConnectionRefusedError):
                anyio.run(tcp.reach, far)
        new.listen()
        connection = anyio.run(tcp.reach, far)
        connection.reset()
        assert connection.peer.port == port_of(new)


@pytest.mark.parametrize("old_stays", [False, True])
def test_udp_moves_only_when_the_old_address_is_gone(ports, old_stays):
    async def call(caller):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(caller.receive)
            with anyio.move_on_after(2.5 if old_stays else PATIENCE):
                while True:
                    await caller.send([(bytearray(b"hello"), None)])
                    await anyio.sleep(0.05)
                    if select.select([new], [], [], 0)[0]:
                        break
            tasks.cancel_scope.cancel()
        caller.close()

    with bound(socket.SOCK_DGRAM) as old, bound(socket.SOCK_DGRAM) as new:
        ports.append(port_of(old))
        caller = UdpCaller(tcp.Target(NAME))
        ports[:] = [port_of(new), *ports * old_stays]
        anyio.run(call, caller)
        assert bool(select.select([new], [], [], 0)[0]) != old_stays
