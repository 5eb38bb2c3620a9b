"""Memory, folders of small files, and the cost of ten times the work."""

import os
import random
import statistics
from collections.abc import Iterator

from benchmarks.timing import Job, Row, measure, race, shell, verdict, write_random

from hamstream.units import format_size

_FILES, _FILE_SIZE = 10_000, 10 << 10
_MEMORY_LIMIT = 150


def run(size: int) -> Iterator[Row]:
    yield from _memory(size)
    yield from _more_bytes(size)
    yield from _folders()


def _memory(size: int) -> Iterator[Row]:
    # The longest possible last frame takes the most memory.
    write_random("data", size + 1_500_000)
    shell(
        "hamstream protect -q data && hamstream damage -q data.ham -o noisy.ham --ber 3e-3 --seed 1"
    )
    for job, command in {
        "`protect`": "hamstream protect -qf data",
        "`recover`, clean": "hamstream recover -q data.ham -o -",
        "`recover` at BER 3e-3": "hamstream recover -q noisy.ham -o -",
        "the same from a pipe": "cat noisy.ham | hamstream recover -q",
        "`repair` at BER 3e-3": "hamstream repair -q noisy.ham",
    }.items():
        peak = measure(command)[1]
        yield f"memory: {job}", f"{peak:.0f} MiB", "150 MiB", verdict(peak < _MEMORY_LIMIT)
    piped = "head -c {} /dev/zero | hamstream protect -q | hamstream recover -q"
    small, large = (measure(piped.format(count))[1] for count in (size, 10 * size))
    yield (
        "memory: both through a pipe",
        f"{small:.0f} MiB for {format_size(size)}, {large:.0f} MiB for {format_size(10 * size)}",
        "the same",
        verdict(large < min(_MEMORY_LIMIT, small + 20)),
    )
    shell("rm data.ham noisy.ham")


def _more_bytes(size: int) -> Iterator[Row]:
    shell(f"head -c {size} data > one && for _ in {{1..10}}; do cat one; done > ten")
    for job, command, before in (
        ("`protect --sidecar`", "hamstream protect -q --sidecar {0}", "rm -f {0}.hamp && cat {0}"),
        ("`verify --cached`", "hamstream verify -q --cached {0}", "cat {0} {0}.hamp"),
    ):
        yield _tenfold(f"{job}, ten times the bytes", command, before)
    shell("rm one* ten*")


def _folders() -> Iterator[Row]:
    for name, count in (("one", _FILES), ("ten", 10 * _FILES)):
        chance = random.Random(count)
        for number in range(count):
            os.makedirs(folder := f"{name}.files/{number // 1000}", exist_ok=True)
            with open(f"{folder}/{number}", "wb") as file:
                file.write(chance.randbytes(_FILE_SIZE))
    # Nothing is deleted between rounds: some file systems are slow to reuse fresh inodes.
    aside = 'if [ -e {0} ]; then mv {0} "$(mktemp -d old.XXXXXX)"; fi'
    protect = "hamstream protect -qr --sidecar {0}"
    fresh = aside + " && cp -al {0}.files {0} && find {0} -type f -exec cat {{}} +"
    ours, copy = race(
        Job(protect.format("one"), fresh.format("one")),
        Job("cp -r one.files copy && sync", aside.format("copy")),
    )
    measured = f"{ours:.2f} s, {ours / copy:.1f} x the time of `cp -r` and `sync` ({copy:.2f} s)"
    yield "`protect -r --sidecar`, 10,000 files", measured, "20 x", verdict(ours <= 20 * copy)
    yield _tenfold("the same, ten times the files", protect, fresh, rounds=1)
    cached = "find {0} -type f -exec cat {{}} +"
    yield _tenfold(
        "`verify -r --cached`, ten times the files",
        "hamstream verify -qr --cached {0}",
        cached,
        rounds=1,
    )


def _tenfold(job: str, command: str, before: str, rounds: int = 3) -> Row:
    times, peaks = [], []
    for name, repeats in (("one", 3), ("ten", rounds)):
        runs = []
        for _ in range(repeats):
            shell(f"{before.format(name)} && sync")
            runs.append(measure(command.format(name)))
        times.append(statistics.median(taken for taken, _ in runs))
        peaks.append(max(peak for _, peak in runs))
    one, ten = times
    measured = f"{ten / one:.1f} x the time ({ten:.1f} s); {peaks[0]:.0f} then {peaks[1]:.0f} MiB"
    return job, measured, "11 x", verdict(ten <= 11 * one and peaks[1] < peaks[0] + 20)
