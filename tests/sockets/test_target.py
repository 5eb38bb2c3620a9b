"""A name that comes to mean another address."""

import os
import select
import socket
from concurrent.futures import ThreadPoolExecutor

import anyio
import pytest
from net_support import HOST, PATIENCE, bound, port_of

from hamstream import net
from hamstream.sockets import target, tcp
from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Endpoint, UnknownHostError
from hamstream.sockets.udp import Dialler

NAME = Address("far.test", 9)


@pytest.fixture
def ports(monkeypatch):
    """What the name means. With none, the look-up fails."""
    ports = []

    def resolve(address):
        if not ports:
            raise UnknownHostError(1, "unknown host")
        return Endpoint(address, tuple((socket.AF_INET, (HOST, port)) for port in ports))

    monkeypatch.setattr(target, "resolve", resolve)
    return ports


def test_tcp_finds_the_new_address_and_keeps_it_through_a_failed_look_up(ports):
    with bound() as old, bound() as new:
        ports.append(port_of(old))
        far = target.Target(NAME)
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
            tasks.start_soon(caller.receive_batch, print)
            with anyio.move_on_after(2.5 if old_stays else PATIENCE):
                while True:
                    caller.send_now(b"hello", print)
                    await anyio.sleep(0.05)
                    if select.select([new], [], [], 0)[0]:
                        break
            tasks.cancel_scope.cancel()
        caller.close()

    with bound(socket.SOCK_DGRAM) as old, bound(socket.SOCK_DGRAM) as new:
        ports.append(port_of(old))
        caller = Dialler(target.Target(NAME))
        caller.connect()
        ports[:] = [port_of(new), *ports * old_stays]
        anyio.run(call, caller)
        assert bool(select.select([new], [], [], 0)[0]) != old_stays


def test_only_a_service_outlives_an_unknown_name(ports):
    with pytest.raises(OSError, match="unknown host"):
        target.Target(NAME)
    warnings = []
    far = target.Target(NAME, warnings.append)
    with pytest.raises(OSError, match="unknown host"):
        anyio.run(tcp.reach, far)
    with bound() as server:
        server.listen()
        ports.append(port_of(server))
        anyio.run(tcp.reach, far).reset()
    assert len(warnings) == 1


def test_a_log_is_held_until_its_name_is_found(ports):
    reader, writer = os.pipe()

    def follow(news):
        if news.notice:
            ports.append(port_of(far))

    with bound(socket.SOCK_DGRAM) as far, ThreadPoolExecutor(1) as pool:
        os.write(writer, b"line\n")
        sent = pool.submit(
            net.send, f"/dev/fd/{reader}", NAME, udp=True, live=True, progress=follow
        )
        has_come = select.select([far], [], [], PATIENCE)[0]
        os.close(writer)
        assert has_come and sent.result().bytes == 5
    os.close(reader)
