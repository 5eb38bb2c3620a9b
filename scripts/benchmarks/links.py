"""The link beside ZMODEM on a noisy serial line, and beside kcptun on a lossy UDP path.

Every tool crosses `hamstream relay`, with 50 ms of delay each way. The shares are drawn in
docs/links.svg, if matplotlib and all the peers are installed.
"""

import filecmp
import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from benchmarks._loopback import (
    HAMSTREAM,
    HOST,
    connect,
    echo_back,
    free_port,
    listening,
    running,
    serving,
)
from benchmarks.timing import MIB, Row, skipped, verdict, write_random

KIB = 1 << 10
CHART = Path(__file__).resolve().parents[2] / "docs" / "links.svg"
RUNS = "--slip 1e-5 --burst 64 --burst-every 64K"
# The name, the noise, the line's rate, the file's size, and the share that is wanted.
LINES = [
    ("clean", "", 100 * KIB, 2 * MIB, 0.90),
    ("BER 1e-5", "--ber 1e-5", 100 * KIB, 2 * MIB, None),
    ("BER 1e-4", "--ber 1e-4", 100 * KIB, 2 * MIB, 0.85),
    ("BER 1e-3", "--ber 1e-3", 100 * KIB, 2 * MIB, 0.75),
    ("BER 1e-2", "--ber 1e-2", 100 * KIB, 2 * MIB, 0.55),
    ("slips", "--slip 1e-5", 100 * KIB, 2 * MIB, None),
    ("slips and runs", RUNS, 100 * KIB, 2 * MIB, 0.80),
    ("11 KiB/s: slips, runs, BER 1e-3", f"{RUNS} --ber 1e-3", 11 * KIB, 256 * KIB, 0.60),
]
LOSSES = {0.0: None, 0.1: 0.70, 0.3: 0.60}
PATH_RATE, PATH_DATA = 2 * MIB, 16 * MIB
GIVE_UP = 30.0  # seconds, after which a peer is judged by what it has delivered
KCPTUNS = {"kcptun": "", "tuned kcptun": "--sndwnd 512 --rcvwnd 2048 --parityshard 0 --nocomp"}

Shares = dict[str, dict[str, float]]
"""By condition, then by tool."""


def run(_size: int) -> Iterator[Row]:
    lines: Shares = {}
    paths: Shares = {}
    missing = [tool for tool in ("sz", "kcptun-client") if not shutil.which(tool)]
    yield from (skipped("a peer", tool) for tool in missing)
    for name, noise, rate, size, wanted in LINES:
        write_random("in", size)
        tools = {"hamstream": _send} | ({} if "sz" in missing else {"ZMODEM": _zmodem})
        with ExitStack() as cables, ThreadPoolExecutor() as pool:  # they wait, and barely compute
            ends = {tool: cables.enter_context(_cable(tool, noise, rate)) for tool in tools}
            speeds = {tool: pool.submit(job, ends[tool]) for tool, job in tools.items()}
            lines[name] = {tool: speed.result() / rate for tool, speed in speeds.items()}
        measured = ", ".join(f"{tool} {share:.0%}" for tool, share in lines[name].items())
        yield _judged(f"serial, {name}", measured, lines[name]["hamstream"], wanted)
    tunnels = ["hamstream", *([] if "kcptun-client" in missing else KCPTUNS)]
    for loss, wanted in LOSSES.items():
        found = {tool: _bulk(tool, loss) for tool in tunnels}
        paths[f"{loss:.0%} loss"] = {tool: share for tool, (share, _) in found.items()}
        measured = "; ".join(f"{tool} {a:.0%} at {b:.2f} x" for tool, (a, b) in found.items())
        yield _judged(f"UDP, {loss:.0%} loss", measured, found["hamstream"][0], wanted)
    waits = {tool: _keystrokes(tool) for tool in tunnels}
    measured = "; ".join(f"{tool} {1000 * wait:.0f} ms" for tool, wait in waits.items())
    yield "UDP, 10% loss: 95% of keystrokes", measured, "130 ms", verdict(waits["hamstream"] < 0.13)
    if not missing:
        with suppress(ImportError):
            _draw({"serial line of 100 KiB/s": lines, "UDP path of 2 MiB/s": paths})


def _judged(job: str, measured: str, share: float, wanted: float | None) -> Row:
    return (
        (job, measured, f"{wanted:.0%}", verdict(share >= wanted))
        if wanted
        else (job, measured, "", "")
    )


@contextmanager
def _cable(name: str, noise: str, rate: int) -> Iterator[Path]:
    """A folder that holds a cable's two ends, `near` and `far`."""
    folder = Path(name).resolve()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    ends = ["--listen", f"{folder}/near", "--to", f"{folder}/far"]
    line = ["--rate", str(rate), "--delay", "50ms", "--seed", "1", *noise.split()]
    with running([*HAMSTREAM, "relay", "--pty", *ends, *line]) as (relay, said):
        _await_listening(relay, said)
        yield folder


def _await_listening(process: subprocess.Popen[bytes], said: Path) -> None:
    while "listening on" not in said.read_text():
        if process.poll() is not None:
            raise RuntimeError(said.read_text())
        time.sleep(0.02)


def _send(folder: Path) -> float:
    """Bytes a second, from the sender's start to its exit."""
    receive = [*HAMSTREAM, "receive", "--listen", f"{folder}/far", "-o", f"{folder}/in"]
    with running(receive) as (receiver, said):
        _await_listening(receiver, said)
        began = time.monotonic()
        subprocess.run([*HAMSTREAM, "send", "-q", "in", "--to", f"{folder}/near"], check=True)
        took = time.monotonic() - began
    return filecmp.cmp("in", folder / "in", False) * os.path.getsize("in") / took


def _zmodem(folder: Path) -> float:
    with ExitStack() as held:
        processes = []
        for command, end in ((["rz", "-bqy"], "far"), (["sz", "-bq", "../in"], "near")):
            fd = os.open(folder / end, os.O_RDWR | os.O_NOCTTY)
            held.callback(os.close, fd)
            began = time.monotonic()
            quiet = subprocess.DEVNULL
            processes.append(
                subprocess.Popen(command, stdin=fd, stdout=fd, stderr=quiet, cwd=folder)
            )
            held.callback(processes[-1].wait)
            held.callback(processes[-1].kill)
        stored, size = 0, os.path.getsize("in")
        # Its goodbye is left out, as rz can wait ten seconds for that on a pty.
        while stored < size and time.monotonic() < began + GIVE_UP:
            has_left = processes[0].poll() is not None
            with suppress(FileNotFoundError):
                stored = os.path.getsize(folder / "in")
            if has_left and stored < size:
                return 0.0
            time.sleep(0.01)
        return stored / (time.monotonic() - began)


@contextmanager
def _tunnel(tool: str, target: int, loss: float) -> Iterator[int]:
    """The port of a tunnel to `target`. The relay's report is in `wire` afterwards."""
    path = f"--udp --loss {loss} --delay 50ms --rate {PATH_RATE} --seed 1 --report wire".split()
    with ExitStack() as held:
        if tool == "hamstream":
            far, _ = held.enter_context(listening("tunnel", "exit", "--udp", "--to", target))
            relay, _ = held.enter_context(listening("relay", "--to", far, *path))
            yield held.enter_context(listening("tunnel", "enter", "--udp", "--to", relay))[0]
            return
        far, near, flags = free_port(), free_port(), KCPTUNS[tool].split()
        relay, _ = held.enter_context(listening("relay", "--to", far, *path))
        for command in (
            ["kcptun-server", "-l", f"{HOST}:{far}", "-t", f"{HOST}:{target}"],
            ["kcptun-client", "-l", f"{HOST}:{near}", "-r", f"{HOST}:{relay}"],
        ):
            _await_listening(*held.enter_context(running([*command, *flags])))
        yield near


def _bulk(tool: str, loss: float) -> tuple[float, float]:
    """The share of the path, and the bytes sent for each that was delivered."""
    got, ended = 0, 0.0

    def count(link: socket.socket) -> None:
        nonlocal got, ended
        while data := link.recv(MIB):
            got, ended = got + len(data), time.monotonic()

    def pour(link: socket.socket) -> None:
        with suppress(OSError):
            link.sendall(os.urandom(PATH_DATA))

    with (
        ThreadPoolExecutor(1) as pool,
        serving(count) as sink,
        _tunnel(tool, sink, loss) as port,
        connect(port) as link,
    ):
        began = time.monotonic()
        pool.submit(pour, link)
        while got < PATH_DATA and time.monotonic() < began + GIVE_UP:
            time.sleep(0.05)
    lines = Path("wire").read_text().splitlines()
    wire = sum(json.loads(line)["bytes_from_client"] for line in lines)
    return got / (ended - began) / PATH_RATE, wire / max(got, 1)


def _keystrokes(tool: str) -> float:
    times = []
    with serving(echo_back) as echo, _tunnel(tool, echo, 0.1) as port, connect(port) as link:
        for _ in range(100):
            began = time.monotonic()
            link.sendall(b"k")
            link.recv(1)
            times.append(time.monotonic() - began)
    return sorted(times)[94]


def _draw(panels: dict[str, Shares]) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "hamstream", "font.size": 9}):
        figure = Figure(figsize=(9, 4.5), layout="constrained", facecolor="white")
        figure.suptitle("Data delivered, as a share of the line's rate", fontsize=12)
        for axes, (title, shares) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            tools = list(next(iter(shares.values())))
            height = 0.8 / len(tools)
            for index, (tool, colour) in enumerate(
                zip(tools, ("#0072b2", "#b3b3b3", "#666666"), strict=False)
            ):
                values = [found[tool] for found in shares.values()]
                places = [row - 0.4 + (index + 0.5) * height for row in range(len(shares))]
                bars = axes.barh(places, values, height, color=colour, label=tool)
                axes.bar_label(bars, [f"{value:.0%}" for value in values], padding=3)
            axes.set_title(title, loc="left", fontweight="bold", fontsize=9)
            axes.set(xticks=[], xlim=(0, 1.1), yticks=range(len(shares)), yticklabels=list(shares))
            axes.invert_yaxis()
            axes.tick_params(length=0)
            axes.spines[["top", "right", "bottom"]].set_visible(False)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
        figure.savefig(CHART, metadata={"Date": None, "Creator": None})
