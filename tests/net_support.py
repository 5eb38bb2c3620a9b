"""What the network tests share: listening commands, and small servers on loopback."""

import os
import re
import shutil
import signal
import socket
import socketserver
import struct
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from forking import start
from support import COMMAND, MIB, reports, run

HOST = "127.0.0.1"
PATIENCE = 30


def wait_for(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


class Listener:
    """A command that listens on a free port or a device, killed on leaving `with`."""

    def __init__(self, *arguments, listen=0, prefix=(), **options):
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        command = [*prefix, *COMMAND, *map(str, arguments), "--listen", str(listen)]
        self.process = start(command, stderr=self._log, **options)

    def __enter__(self):
        try:
            self.port = int(self.wait_to_say(r"listening on (?:[./]\S+|\S+:(\d+))\n")[1] or 0)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *details):
        self.process.kill()
        self.process.wait()
        with self._log:
            assert "Traceback" not in self.said, self.said

    @property
    def said(self):
        with open(self._log.name, newline="") as log:
            return log.read()

    def wait_to_say(self, pattern):
        wait_for(lambda: self.process.poll() is not None or re.search(pattern, self.said))
        found = re.search(pattern, self.said)
        assert found, self.said
        return found

    def stop(self, ending=signal.SIGTERM):
        self.process.send_signal(ending)
        assert self.process.wait(PATIENCE) == 0, self.said


def echo(link):
    while chunk := link.recv(MIB):
        link.sendall(chunk)


@contextmanager
def tcp_server(handle=echo):
    """Give the port of a server that calls `handle(socket)` in a thread for each connection."""

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads, request_queue_size = True, 256

        def finish_request(self, link, address):
            with suppress(ConnectionError):
                handle(link)

    with Server((HOST, 0), None) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def bound(kind=socket.SOCK_STREAM, port=0):
    """A socket that holds a port. Until a TCP one listens, it refuses connections."""
    sock = socket.socket(type=kind)
    sock.settimeout(PATIENCE)
    sock.bind((HOST, port))
    return sock


def port_of(sock):
    return sock.getsockname()[1]


def connect(port, host=HOST):
    link = socket.create_connection((host, port), timeout=PATIENCE)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def reset(link):
    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    link.close()


def read_all(link):
    return b"".join(iter(lambda: link.recv(MIB), b""))


def exchange(port, data, chunk=MIB):
    """Send `data`, close the sending half, and return all that comes back."""
    with connect(port) as link, ThreadPoolExecutor(1) as pool:
        reply = pool.submit(read_all, link)
        for at in range(0, len(data), chunk):
            link.sendall(data[at : at + chunk])
        link.shutdown(socket.SHUT_WR)
        return reply.result()


@contextmanager
def tunnel(target, *noise, enter=(), leave=()):
    """Give the entrance, relay and exit of a tunnel to the port `target`."""
    with (
        Listener("tunnel", "exit", "--to", target, *leave) as far,
        Listener("relay", "--to", far.port, "--seed", 1, *noise) as relay,
        Listener("tunnel", "enter", "--to", relay.port, *enter) as near,
    ):
        yield near, relay, far


@contextmanager
def meddler(target, forth=lambda data: data, back=lambda data: data):
    """Give the port of a forwarder that passes each read through a function."""

    def pump(source, sink, spoil):
        try:
            while chunk := source.recv(MIB):
                sink.sendall(spoil(chunk))
            sink.shutdown(socket.SHUT_WR)
        except OSError:
            for link in (source, sink):
                with suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)

    def handle(client):
        with connect(target) as server, ThreadPoolExecutor(1) as pool:
            pool.submit(pump, server, client, back)
            pump(client, server, forth)

    with tcp_server(handle) as port:
        yield port


def ip(command, **options):
    return subprocess.run(
        ["ip", *command.split()], check=True, capture_output=True, text=True, **options
    ).stdout


def inside(host):
    return ["ip", "netns", "exec", host]


@contextmanager
def namespaces(*roles):
    """Give a new network namespace for each role. Skips a test that the system cannot hold."""
    if missing := [tool for tool in ("ip", "nft") if not shutil.which(tool)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    names = [f"hamstream-{os.getpid()}-{role}" for role in roles]
    with ExitStack() as made:
        try:
            for name in names:
                ip(f"netns add {name}")
                made.callback(ip, f"netns delete {name}")
            yield names
        except subprocess.CalledProcessError as error:
            said = error.stderr or ""
            if not re.search("not permitted|denied|not supported|Unknown device", said):
                raise
            pytest.skip(f"cannot build network namespaces: {said.strip()}")


def resident_bytes(process):
    with open(f"/proc/{process.pid}/status") as status:
        return 1024 * int(re.search(r"VmRSS:\s*(\d+)", status.read())[1])


def transfer(data, *noise, udp=False, sending=(), receiving=(), expect=0):
    """Send `data` through a relay, in the working folder; give both its reports."""
    Path("in").write_bytes(data)
    both = ("--udp",) * udp
    with (
        Listener("receive", "-o", "out", "--report", "got", *receiving, *both) as far,
        Listener(
            "relay", "--to", far.port, "--report", "noise", "--seed", 1, *noise, *both
        ) as near,
    ):
        run("send", "in", "--to", near.port, *sending, *both, expect=0 if udp else expect)
        assert far.process.wait(PATIENCE) == expect, far.said
        near.stop()
    assert expect or Path("out").read_bytes() == data
    return reports("got")[0], reports("noise")[0]
