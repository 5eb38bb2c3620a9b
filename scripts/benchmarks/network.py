"""The network's speed targets, on loopback, side by side with socat."""

import json
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks._loopback import (
    HAMSTREAM,
    HOST,
    PATIENCE,
    connect,
    echo_back,
    free_port,
    listening,
    running,
    serving,
)
from benchmarks.timing import MIB, Row

ROUNDS = 3


def run(_size: int) -> list[Row]:
    """(job, measured, target, verdict) for each target. Rivals take turns, and the best counts."""
    jobs: list[tuple[str, str, Callable[[], tuple[str, bool]], str | None]] = [
        ("tunnel, bulk", "at least half of two socats", _tunnel_bulk, "socat"),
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
    with serving(_swallow) as sink, _tunnel(sink) as (ours, _), _socats(sink, 2) as theirs:
        return _race(ours, theirs, 1 / 2)


def _relay_bulk() -> tuple[str, bool]:
    with (
        serving(_swallow) as sink,
        listening("relay", "--to", sink, "--ber", "1e-4") as (ours, _),
        _socats(sink, 1) as theirs,
    ):
        return _race(ours, theirs, 1 / 5)


def _keystroke() -> tuple[str, bool]:
    with serving(echo_back) as echo, _tunnel(echo) as (port, _), _socats(echo, 2) as rival:
        times = [(_round_trip(port), _round_trip(rival)) for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*times, strict=True))
    return f"{ours:.2f} ms, socat {theirs:.2f} ms", ours - theirs <= 3


def _udp_loss() -> tuple[str, bool]:
    with tempfile.TemporaryDirectory() as folder:
        source, output, report = (Path(folder, name) for name in ("in", "out", "report"))
        source.write_bytes(os.urandom(100 * MIB))
        with listening("receive", "--udp", "-o", output, "--report", report) as (port, receiver):
            began = time.monotonic()
            sending = ["send", str(source), "--udp", "--rate", "20M", "--to", str(port), "-q"]
            subprocess.run([*HAMSTREAM, *sending], check=True)
            took = time.monotonic() - began
            receiver.wait(PATIENCE)
        found = json.loads(report.read_text())
    lost = found["rebuilt_bytes"] + sum(gap["length"] for gap in found["uncorrectable"])
    return f"{lost:,} bytes lost of 100 MiB, in {took:.1f} s", not (lost or receiver.returncode)


def _idle_memory() -> tuple[str, bool]:
    with serving(echo_back) as echo, _tunnel(echo) as (port, ends), ExitStack() as links:
        before = _resident(ends)
        for _ in range(100):
            link = links.enter_context(connect(port))
            link.sendall(b"k")
            link.recv(1)
        added = (_resident(ends) - before) / MIB
    return f"{added:.1f} MiB, both ends together", added < 50


def _race(port: int, rival: int, wanted: float) -> tuple[str, bool]:
    speeds = [(_throughput(port), _throughput(rival)) for _ in range(ROUNDS)]
    ours, theirs = map(max, zip(*speeds, strict=True))
    measured = f"{ours:.0f} MiB/s, socat {theirs:.0f} MiB/s ({ours / theirs:.2f})"
    return measured, ours >= wanted * theirs


def _throughput(port: int, mebibytes: int = 512) -> float:
    piece = os.urandom(MIB)
    with connect(port) as link:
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
    with connect(port) as link:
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


def _answers(port: int) -> bool:
    with socket.socket() as link:
        return link.connect_ex((HOST, port)) == 0


def _swallow(link: socket.socket) -> None:
    room = bytearray(MIB)
    while link.recv_into(room):
        pass


@contextmanager
def _tunnel(target: int) -> Iterator[tuple[int, list[subprocess.Popen[bytes]]]]:
    with (
        listening("tunnel", "exit", "--to", target) as (far, leaving),
        listening("tunnel", "enter", "--to", far) as (near, entering),
    ):
        yield near, [entering, leaving]


@contextmanager
def _socats(target: int, count: int) -> Iterator[int]:
    with ExitStack() as chain:
        for _ in range(count):
            port = free_port()  # asking socat to name its own, with -d -d, would slow it
            ends = [f"TCP4-LISTEN:{port},bind={HOST},fork", f"TCP4:{HOST}:{target}"]
            process, said = chain.enter_context(running(["socat", "-t", "60", *ends]))
            while not _answers(port):
                if process.poll() is not None:
                    raise RuntimeError(said.read_text())
                time.sleep(0.02)
            target = port
        yield target
