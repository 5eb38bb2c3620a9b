"""One-way transfer: its speed on loopback, and its bytes on the wire beside udpcast's.

The comparison needs root. Both tools cross the same pair of network namespaces, where nftables
drops a share of the datagrams at random and counts all that were sent, IP headers included.
"""

import filecmp
import json
import math
import os
import random
import re
import resource
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from benchmarks.timing import HAMSTREAM, MIB, Row, skipped, verdict, write_random

from hamstream.noise import Channel, Noise
from hamstream.oneway.reassembly.demultiplexer import Demultiplexer
from hamstream.oneway.reassembly.events import LogData
from hamstream.oneway.wire.bundle import write_bundle
from hamstream.oneway.wire.datagram import DatagramKind, Head, Packet, read_datagrams
from hamstream.oneway.wire.packing import plan
from hamstream.units import format_size

SIZE = 32 * MIB
TARGETS = {0.02: 1.10, 0.2: 1.40, 0.4: 1.95}
FAR = "10.215.0.2"
PATIENCE = 120
UDPCAST_BLOCK, UDPCAST_STRIPE = 1456, 128
RULES = """
flush ruleset
table ip lossy {
    chain input {
        type filter hook input priority 0;
        meta l4proto udp counter
        meta l4proto udp %s numgen random mod 1000 < %d drop
    }
}
"""


def run(size: int) -> Iterator[Row]:
    yield from _keeping_up(min(size, 512 * MIB))
    yield _log_delay()
    yield from _log_costs()
    yield from _flips()
    if missing := [tool for tool in ("udp-sender", "ip", "nft") if not shutil.which(tool)]:
        yield skipped("beside udpcast", missing[0])
    elif os.geteuid():
        yield "beside udpcast", "", "", "skipped: it needs root"
    else:
        write_random("in", SIZE)
        with _hosts() as hosts:
            for loss, most in TARGETS.items():
                yield from _beside_udpcast(hosts, loss, most)


def _keeping_up(size: int) -> Iterator[Row]:
    for length in (size // 4, size):
        write_random("in", length)
        with (
            _listening([], "receive", "--into", "inbox", "-f", "--report", "got") as (to, far),
            _listening([], "relay", "--to", to, "--loss", "5%", "--seed", "1") as (near, _),
        ):
            began = time.monotonic()
            _run([HAMSTREAM, "send", "-qr", "in", "--udp", "--rate", "32M", "--to", near])
            sent = time.monotonic()
            while not Path("got").read_text().endswith("\n"):
                time.sleep(0.01)
            ended = time.monotonic()
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{far.pid}/status").read_text())
        is_right = json.loads(Path("got").read_text())["status"] == "corrected"
        speed = length / MIB / (ended - began) * (is_right and filecmp.cmp("in", "inbox/in", False))
        measured = (
            f"{speed:.1f} MiB/s of data, stored {ended - sent:.1f} s after the sender ended;"
            f" the receiver held {int(peak[1]) >> 10 if peak else '?'} MiB"
        )
        yield f"{format_size(length)} at 5% loss", measured, "20 MiB/s", verdict(speed >= 20)


def _log_delay() -> Row:
    chance, delays, size = random.Random(1), [], 0
    with (
        _listening([], "receive", "--live", "-o", "log") as (to, _),
        _listening([], "relay", "--to", to, "--loss", "40%", "--seed", "1") as (near, _),
        subprocess.Popen(
            [HAMSTREAM, "send", "-q", "--udp", "--live", "--survive", "40%", "--to", near],
            stdin=subprocess.PIPE,
            bufsize=0,
        ) as sender,
    ):
        assert sender.stdin
        for _ in range(51):
            began = time.monotonic()
            size += sender.stdin.write(b"x" * chance.choice([10, 100, 1000]) + b"\n")
            while not (os.path.exists("log") and os.path.getsize("log") == size):
                if time.monotonic() - began > PATIENCE:
                    raise TimeoutError("a line never came")
                time.sleep(0.002)
            delays.append(time.monotonic() - began)
            time.sleep(chance.uniform(0, 0.3))
    worst = max(delays[1:])  # the first waits for the sender to start
    return "a log at 40% loss", f"slowest of 50 lines: {worst:.2f} s", "1 s", verdict(worst <= 1)


def _log_costs() -> Iterator[Row]:
    """Each log runs for 30 s, all of them at once."""
    logs = [(20, 10), (20, 30), (20, 70), (1, 70), (200, 70), (20, 70, "--rate=4K")]
    logs += [(20, 70, "--survive=20%"), (20, 70, "--survive=40%")]
    with ThreadPoolExecutor(len(logs)) as pool:
        yield from pool.map(lambda log: _log_cost(*log), logs)


def _log_cost(pace: int, length: int, *flags: str) -> Row:
    receiver, written, delays = Demultiplexer(PATIENCE, logs=True), [], []
    wire = datagrams = 0

    def write(pipe: IO[bytes]) -> None:
        began = time.monotonic()
        for number in range(30 * pace):
            time.sleep(max(began + number / pace - time.monotonic(), 0))
            written.append(time.monotonic())
            pipe.write(b"x" * (length - 1) + b"\n")
        pipe.close()

    with socket.socket(type=socket.SOCK_DGRAM) as far, ThreadPoolExecutor(1) as writer:
        far.bind(("127.0.0.1", 0))
        far.settimeout(PATIENCE)
        command = [HAMSTREAM, "send", "-q", "--udp", "--live", "--to", str(far.getsockname()[1])]
        with subprocess.Popen([*command, *flags], stdin=subprocess.PIPE, bufsize=0) as sender:
            far.recv(2000)  # it has started
            far.settimeout(0.02)
            assert sender.stdin
            writer.submit(write, sender.stdin)
            while True:
                heard = []
                try:
                    heard.append(far.recv(2000))
                except TimeoutError:
                    if sender.poll() is not None:
                        break
                wire, datagrams = wire + sum(map(len, heard)), datagrams + len(heard)
                now = time.monotonic()
                for event in receiver.feed([(item, "") for item in read_datagrams(heard)], now):
                    if isinstance(event, LogData):
                        delays += [
                            now - at for at in written[len(delays) :][: event.data.count(b"\n")]
                        ]
    size = len(written) * length
    measured = (
        f"{wire / size:.1f} x in UDP, {(wire + 28 * datagrams) / size:.1f} x on the wire;"
        f" the slowest line took {max(delays):.2f} s"
    )
    job = " ".join([f"a log of {pace} x {length} bytes a second", *flags])
    if pace != 20 or flags:
        return job, measured, "", ""
    return job, measured, "6 x in UDP", verdict(len(delays) == len(written) and wire <= 6 * size)


def _flips() -> Iterator[Row]:
    payload = random.Random(1).randbytes(8 * MIB)
    sent = list(write_bundle(Head(DatagramKind.DATA, 1, 0, plan(len(payload), 0.05)), payload))
    for rate in ("1e-4", "1e-3", "2e-3", "3e-3"):
        channel = Channel(Noise(ber=float(rate)), seed=1)
        found = read_datagrams([channel.apply(datagram) for datagram in sent])
        dropped = sum(not isinstance(item, Packet) for item in found) / len(sent)
        yield f"BER {rate}", f"{dropped:.1%} of datagrams are beyond correction", "", ""


def _beside_udpcast(hosts: tuple[list[str], list[str]], loss: float, most: float) -> Iterator[Row]:
    near, far = hosts
    with (
        _Crossing(far, loss) as ours,
        _listening(far, "receive", "-o", "out", host=FAR) as (to, receiver),
    ):
        _run([*near, HAMSTREAM, "send", "-q", "in", "--udp", "--to", to, f"--survive={loss}"])
        receiver.wait(PATIENCE)
    met = ours.arrived and ours.payload <= most
    yield f"{loss:.0%} loss: hamstream", str(ours), f"{most:.2f} x in UDP", verdict(met)
    for odds in (1000, 10):
        stripe, parity = _udpcast_code(loss, 1 / odds)
        # Its greeting is spared, since it has no parity and the receiver must hear it.
        with _Crossing(far, loss, only="udp length > 1000") as theirs:
            _udpcast(near, far, f"8x{parity}/{stripe}")
        job = f"udpcast `--fec 8x{parity}/{stripe}`, to fail 1 file in {odds:,}"
        yield f"{loss:.0%} loss: {job}", str(theirs), "", ""


class _Crossing:
    """Sets the loss, and afterwards holds what one transfer of `in` to `out` came to."""

    def __init__(self, far: list[str], loss: float, only: str = "") -> None:
        self._far = far
        Path("out").unlink(missing_ok=True)
        _run([*far, "nft", "-f", "-"], RULES % (only, round(1000 * loss)))

    def __enter__(self) -> "_Crossing":
        self._seconds = -_processor_seconds()
        return self

    def __exit__(self, *_: object) -> None:
        self._seconds += _processor_seconds()
        counted = re.findall(
            r"packets (\d+) bytes (\d+)", _run([*self._far, "nft", "list ruleset"])
        )
        packets, total = map(int, counted[0])
        self._wire, self.payload = total / SIZE, (total - 28 * packets) / SIZE
        self.arrived = Path("out").exists() and filecmp.cmp("in", "out", False)

    def __str__(self) -> str:
        sizes = f"{self._wire:.3f} x ({self.payload:.3f} x in UDP)"
        return f"{sizes}, {self._seconds:.1f} s of CPU{'' if self.arrived else '; it failed'}"


def _udpcast_code(loss: float, failure: float) -> tuple[int, int]:
    """The cheapest stripe and parity with which the whole file fails no more often than this."""

    def suffices(stripe: int, parity: int) -> bool:
        count = stripe + parity
        lost = range(parity + 1, count + 1)
        chance = sum(math.comb(count, k) * loss**k * (1 - loss) ** (count - k) for k in lost)
        return chance * SIZE / (stripe * UDPCAST_BLOCK) <= failure

    codes = [(k, r) for k in range(64, UDPCAST_STRIPE + 1) for r in range(1, UDPCAST_STRIPE + 1)]
    return next(code for code in sorted(codes, key=lambda c: c[1] / c[0]) if suffices(*code))


def _udpcast(near: list[str], far: list[str], fec: str) -> None:
    both = ["--interface", "wire", "--nokbd", "--no-progress"]
    receiving = ["--file", "out", "--nosync", "--rcvbuf", "4m", "--receive-timeout", "3"]
    sending = ["--file", "in", "--async", "--fec", fec, "--max-bitrate", "64m", "--autostart", "1"]
    places = ["--mcast-rdv-address", FAR, "--mcast-data-address", FAR]
    command = [*far, "udp-receiver", *both, *receiving, "--start-timeout", "10"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as receiver:
        time.sleep(0.5)
        _run([*near, "udp-sender", *both, *sending, *places])
        try:
            receiver.wait(10)
        except subprocess.TimeoutExpired:
            receiver.kill()


@contextmanager
def _hosts() -> Iterator[tuple[list[str], list[str]]]:
    """How to run a command in each of two namespaces, which reach nothing but each other."""
    near, far = names = [f"hamstream-{os.getpid()}-{role}" for role in ("near", "far")]
    with ExitStack() as made:
        for name in names:
            _run(["ip", "netns", "add", name])
            made.callback(_run, ["ip", "netns", "delete", name])
        _run(f"ip -n {near} link add wire type veth peer name wire netns {far}".split())
        for number, name in enumerate(names, 1):
            _run(f"ip -n {name} address add 10.215.0.{number}/24 broadcast + dev wire".split())
            _run(f"ip -n {name} link set wire up".split())
        yield ["ip", "netns", "exec", near], ["ip", "netns", "exec", far]


@contextmanager
def _listening(
    prefix: list[str], *arguments: str, host: str = "127.0.0.1"
) -> Iterator[tuple[str, subprocess.Popen[str]]]:
    command = [*prefix, HAMSTREAM, *arguments, "-q", "--udp", "--listen", f"{host}:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            yield process.stderr.readline().split()[-1], process
        finally:
            process.terminate()


def _run(command: list[str], text: str = "") -> str:
    return subprocess.run(
        command, input=text, check=True, capture_output=True, text=True, timeout=PATIENCE
    ).stdout


def _processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
