"""What the network tests share: listening commands, and small servers on loopback."""

import re
import signal
import socket
import socketserver
import struct
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from support import COMMAND, MIB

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
    """A command that listens on a free port, killed on leaving `with` if it still runs."""

    def __init__(self, *arguments, listen=0, **options):
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        command = [*COMMAND, *map(str, arguments), "--listen", str(listen)]
        self.process = subprocess.Popen(command, stderr=self._log, **options)

    def __enter__(self):
        try:
            self.port = int(self.wait_to_say(r"listening on \S+:(\d+)\n")[1])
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
