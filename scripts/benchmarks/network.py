"""The network's speed targets, on loopback, side by side with socat."""

import json
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from benchmarks.timing import MIB, Row

HOST = "127.0.0.1"
HAMSTREAM = [sys.executable, "-m", "hamstream"]
ROUNDS = 3
PATIENCE = 120


def run(_size: int) -> list[Row]:
    """(job, measured, target, verdict) for each target. Rivals take turns, and the best counts."""
    jobs: list[tuple[str, str, Callable[[], tuple[str, bool]], str | None]] = [
        ("tunnel, bulk", "at least 1/5 of two socats", _tunnel_bulk, "socat"),
        ("tunnel, keystroke round trip", "at most 3 ms over two socats", _keystroke, "socat"),
        ("relay at BER 1e-4", "at least 1/5 of one socat", _relay_bulk, "socat"),
        ("UDP at 20 MiB/s", "no loss of its own", _udp_loss, None),
        ("100 idle tunnel connections", "under 50 MiB", _idle_memory, "ps"),
    ]
    rows = []
    for job, target, measure, tool in jobs:
        if tool and not shutil.which(tool):
            rows.append((job, "", target, f"skipped: {tool} is not installed"))
        else:
            measured, met = measure()
            rows.append((job, measured, target, "met" if met else "MISSED"))
    return rows


def _tunnel_bulk() -> tuple[str, bool]:
    with _server(_swallow) as sink, _tunnel(sink) as (ours, _), _socats(sink, 2) as theirs:
        return _race(ours, theirs)


def _relay_bulk() -> tuple[str, bool]:
    with (
        _server(_swallow) as sink,
        _hamstream("relay", "--to", sink, "--ber", "1e-4") as (ours, _),
        _socats(sink, 1) as theirs,
    ):
        return _race(ours, theirs)


def _keystroke() -> tuple[str, bool]:
    with _server(_echo) as echo, _tunnel(echo) as (port, _), _socats(echo, 2) as rival:
        times = [(_round_trip(port), _round_trip(rival)) for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*times, strict=True))
    return f"{ours:.2f} ms, socat {theirs:.2f} ms", ours - theirs <= 3


def _udp_loss() -> tuple[str, bool]:
    with tempfile.TemporaryDirectory() as folder:
        source, output, report = (Path(folder, name) for name in ("in", "out", "report"))
        source.write_bytes(os.urandom(100 * MIB))
        with _hamstream("receive", "--udp", "-o", output, "--report", report) as (port, receiver):
            began = time.monotonic()
            sending = ["send", str(source), "--udp", "--rate", "20M", "--to", str(port), "-q"]
            subprocess.run([*HAMSTREAM, *sending], check=True)
            took = time.monotonic() - began
            receiver.wait(PATIENCE)
        found = json.loads(report.read_text())
    lost = found["rebuilt_bytes"] + sum(gap["length"] for gap in found["uncorrectable"])
    return f"{lost:,} bytes lost of 100 MiB, in {took:.1f} s", not (lost or receiver.returncode)


def _idle_memory() -> tuple[str, bool]:
    with _server(_echo) as echo, _tunnel(echo) as (port, ends), ExitStack() as links:
        before = _resident(ends)
        for _ in range(100):
            link = links.enter_context(_connect(port))
            link.sendall(b"k")
            link.recv(1)
        added = (_resident(ends) - before) / MIB
    return f"{added:.1f} MiB, both ends together", added < 50


def _race(port: int, rival: int) -> tuple[str, bool]:
    speeds = [(_throughput(port), _throughput(rival)) for _ in range(ROUNDS)]
    ours, theirs = map(max, zip(*speeds, strict=True))
    return f"{ours:.0f} MiB/s, socat {theirs:.0f} MiB/s ({ours / theirs:.2f})", 5 * ours >= theirs


def _throughput(port: int, mebibytes: int = 512) -> float:
    piece = os.urandom(MIB)
    with _connect(port) as link:
        began = time.monotonic()
        for _ in range(mebibytes):
            link.sendall(piece)
        link.shutdown(socket.SHUT_WR)
        if link.recv(1):
            raise RuntimeError("the sink is meant to say nothing")
        return mebibytes / (time.monotonic() - began)


def _round_trip(port: int) -> float:
    """The median, in milliseconds."""
    times = []
    with _connect(port) as link:
        for _ in range(1000):
            began = time.perf_counter()
            link.sendall(b"k")
            if link.recv(1) != b"k":
                raise RuntimeError("a keystroke came back wrong")
            times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def _resident(processes: list[subprocess.Popen[bytes]]) -> int:
    ids = ",".join(str(process.pid) for process in processes)
    return 1024 * sum(map(int, subprocess.check_output(["ps", "-o", "rss=", "-p", ids]).split()))


def _connect(port: int) -> socket.socket:
    link = socket.create_connection((HOST, port), timeout=PATIENCE)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def _answers(port: int) -> bool:
    with socket.socket() as link:
        return link.connect_ex((HOST, port)) == 0


def _swallow(link: socket.socket) -> None:
    room = bytearray(MIB)
    while link.recv_into(room):
        pass


def _echo(link: socket.socket) -> None:
    while data := link.recv(4096):
        link.sendall(data)


@contextmanager
def _server(handle: Callable[[socket.socket], None]) -> Iterator[int]:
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
def _running(command: list[str]) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """A process, and the file that takes its stderr."""
    with tempfile.NamedTemporaryFile("ab") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield process, Path(log.name)
        finally:
            process.terminate()


@contextmanager
def _hamstream(*arguments: object) -> Iterator[tuple[int, subprocess.Popen[bytes]]]:
    with _running([*HAMSTREAM, *map(str, arguments), "--listen", "0"]) as (process, said):
        while not (found := re.search(r"listening on .*:(\d+)\n", said.read_text())):
            if process.poll() is not None:
                raise RuntimeError(said.read_text())
            time.sleep(0.02)
        yield int(found[1]), process


@contextmanager
def _tunnel(target: int) -> Iterator[tuple[int, list[subprocess.Popen[bytes]]]]:
    with (
        _hamstream("tunnel", "exit", "--to", target) as (far, leaving),
        _hamstream("tunnel", "enter", "--to", far) as (near, entering),
    ):
        yield near, [entering, leaving]


@contextmanager
def _socats(target: int, count: int) -> Iterator[int]:
    with ExitStack() as chain:
        for _ in range(count):
            # Asking socat to name its own port, with -d -d, would slow it.
            with socket.create_server((HOST, 0)) as probe:
                port = probe.getsockname()[1]
            ends = [f"TCP4-LISTEN:{port},bind={HOST},fork", f"TCP4:{HOST}:{target}"]
            process, said = chain.enter_context(_running(["socat", "-t", "60", *ends]))
            while not _answers(port):
                if process.poll() is not None:
                    raise RuntimeError(said.read_text())
                time.sleep(0.02)
            target = port
        yield target
