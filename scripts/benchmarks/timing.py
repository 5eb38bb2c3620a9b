"""Times commands in turns, so that whatever else the machine is doing weighs on all alike."""

import os
import random
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

Row = tuple[str, str, str, str]
"""The job, what was measured, the target, and the verdict."""

MIB = 1 << 20
ROUNDS = 5
HAMSTREAM = str(Path(sys.executable).with_name("hamstream"))


class Job(NamedTuple):
    command: str
    before: str = ":"
    """Run ahead of each round, untimed."""
    rounds: int = ROUNDS


def shell(command: str) -> None:
    environment = os.environ | {"PATH": f"{Path(HAMSTREAM).parent}:{os.environ['PATH']}"}
    bash = ["bash", "-o", "pipefail", "-c", command]
    subprocess.run(bash, check=True, stdout=subprocess.DEVNULL, env=environment)


def race(*jobs: Job) -> list[float]:
    """The median seconds of each job."""
    times: list[list[float]] = [[] for _ in jobs]
    for turn in range(max(job.rounds for job in jobs)):
        for job, taken in zip(jobs, times, strict=True):
            if turn < job.rounds:
                shell(f"{job.before} && sync")
                taken.append(seconds(shell, job.command))
    return [statistics.median(taken) for taken in times]


def seconds(action: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def measure(command: str) -> tuple[float, float]:
    """The seconds that a command took, and the most MiB that any one of its processes held."""
    # A child's peak starts from its parent's, so a small process has to be the one that asks.
    asker = (
        "import resource as r, subprocess as s, sys, time; began = time.perf_counter();"
        "s.run(['bash', '-o', 'pipefail', '-c', sys.argv[1]], check=True);"
        "print(time.perf_counter() - began, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss,"
        " file=open('measured', 'w'))"
    )
    shell(shlex.join([sys.executable, "-c", asker, command]))
    taken, peak = map(float, Path("measured").read_text().split())
    return taken, peak / (MIB if sys.platform == "darwin" else 1024)


def write_random(path: str, size: int) -> None:
    chance = random.Random(size)
    with open(path, "wb") as file:
        for done in range(0, size, MIB):
            file.write(chance.randbytes(min(MIB, size - done)))


def faster(job: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    measured = f"{ours:.2f} s, {theirs / ours:.1f} x as fast as {peer} ({theirs:.2f} s)"
    return job, measured, f"{target:g} x", verdict(theirs >= target * ours)


def skipped(job: str, peer: str) -> Row:
    return job, "", "", f"skipped: {peer} is not installed"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
