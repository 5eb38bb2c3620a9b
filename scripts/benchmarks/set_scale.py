"""The memory and the time of sets at 16 times the size, and on 200,000 files. Linux only."""

import os
import random
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from benchmarks.timing import HAMSTREAM, MIB, Row, shell, skipped, verdict, write_random

from hamstream.units import format_size

_FILES = 200_000


def run(size: int) -> Iterator[Row]:
    if not os.path.exists("/proc/self/smaps_rollup"):
        yield skipped("the memory of sets", "Linux's /proc")
        return
    for times, memory in (1, 512), (4, 512), (4, 128), (16, 512):
        write_random("data", times * size)  # a repair would copy from any part that repeats
        hole = f"seek={times * size // 3 // MIB} count={times * size // 10 // MIB}"
        damage = f"touch -r data stamp && dd if=/dev/zero of=data bs=1M {hole} conv=notrunc 2>&1"
        job = f"{format_size(times * size)}, `--memory {memory}M`"
        yield from _three_jobs(job, "data", f"{damage} && touch -r stamp data", memory, 0)
        shell("rm data*")
    chance = random.Random(0)
    for count in _FILES // 10, _FILES:
        for number in range(count):
            os.makedirs(folder := f"{count}/{number // 1000}", exist_ok=True)
            Path(folder, f"file {number}").write_bytes(chance.randbytes(chance.randrange(4096)))
        yield from _three_jobs(f"{count:,} files", str(count), f"rm -r {count}/7", 512, count)


def _three_jobs(job: str, root: str, damage: str, memory: int, files: int) -> Iterator[Row]:
    flag = f"--memory={memory}M"  # without it, a large base may take a quarter of the machine
    shell("sync")
    measured = [watch("protect", "--set", root, flag)]
    measured.append(watch("verify", f"{root}.hamset", flag))
    shell(f"{damage} && sync")
    measured.append(watch("repair", f"{root}.hamset", flag))
    limit = memory + files / 1024
    figures = "; ".join(f"{taken:.1f} s, {peak:.0f} MiB" for taken, peak in measured)
    is_within = all(peak <= limit for _, peak in measured)
    yield f"create, verify, repair: {job}", figures, f"{limit:.0f} MiB", verdict(is_within)


def watch(*arguments: str) -> tuple[float, float]:
    """The seconds that a command took, and the most MiB that its processes held together."""
    began, peak = time.perf_counter(), 0
    with subprocess.Popen([HAMSTREAM, *arguments, "-q"]) as process:
        while process.poll() is None:
            peak = max(peak, _held(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - began, peak / 1024


def _held(pid: int) -> int:
    """In KiB, with each page that processes share counted once."""
    with suppress(OSError):
        own = re.findall(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(map(int, own)) + sum(_held(int(child)) for child in children)
    return 0
