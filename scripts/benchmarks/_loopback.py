"""Servers and listening commands on loopback, for the benchmarks that use the network."""

import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

HOST = "127.0.0.1"
HAMSTREAM = [sys.executable, "-m", "hamstream"]
PATIENCE = 120


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def connect(port: int) -> socket.socket:
    link = socket.create_connection((HOST, port), timeout=PATIENCE)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def echo_back(link: socket.socket) -> None:
    while data := link.recv(4096):
        link.sendall(data)


@contextmanager
def serving(handle: Callable[[socket.socket], None]) -> Iterator[int]:
    def serve(link: socket.socket) -> None:
        with link, suppress(ConnectionError):
            handle(link)

    def accept() -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def running(command: list[str]) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """A process, and the file that takes its stderr."""
    with tempfile.NamedTemporaryFile("ab") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield process, Path(log.name)
        finally:
            process.terminate()


@contextmanager
def listening(*arguments: object) -> Iterator[tuple[int, subprocess.Popen[bytes]]]:
    with running([*HAMSTREAM, *map(str, arguments), "--listen", "0"]) as (process, said):
        while not (found := re.search(r"listening on .*:(\d+)\n", said.read_text())):
            if process.poll() is not None:
                raise RuntimeError(said.read_text())
            time.sleep(0.02)
        yield int(found[1]), process
