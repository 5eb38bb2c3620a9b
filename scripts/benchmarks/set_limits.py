"""The most damage of each kind that a set survives, beside par2 files of the same size."""

import os
import random
import shutil
import subprocess
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from benchmarks.files import par2_program
from benchmarks.sets import copy_real_tree, par2_bytes
from benchmarks.timing import MIB, Row, shell, skipped, write_random

from hamstream.noise import Channel, Noise

_SIZE, _TREE_FILES = 32 * MIB, 1000
_SHARES = [step / 400 for step in range(1, 81)]
_LARGE_SHARES = [step / 20 for step in range(1, 20)]
_RATES = [float(f"{digit}e-{power}") for power in range(8, 1, -1) for digit in (1, 2, 5)]
_COUNTS = [digit * 10**power for power in range(4) for digit in (1, 2, 3, 5)]

Damage = Callable[[random.Random, list[Path], list[Path], float], None]
"""Harms the files of data and those of parity, to a level."""


def run(size: int) -> Iterator[Row]:
    if not (par2 := par2_program()):
        yield skipped("the limits of sets", "par2cmdline-turbo")
        return
    os.makedirs("file/data")
    write_random("file/data/one", _SIZE)
    shutil.copytree("file", "coarse")  # par2 wastes least on a run if its blocks are few
    copy_real_tree("tree/data", _TREE_FILES, longest=MIB // 4)
    files = [path for path in Path("tree/data").rglob("*") if path.is_file()]
    for twin in set(files) - set({path.read_bytes(): path for path in sorted(files)}.values()):
        twin.unlink()  # to lose one would cost a set nothing
    for original, blocks in ("file", 2000), ("coarse", 500), ("tree", 4000):
        shell(f"cd {original} && hamstream protect -q --set data")
        create = f"cd {original} && rm -f *.par2 && {par2} create -qq -n1 -b{blocks} -R"
        shell(f"{create} -c{blocks // 10} data.par2 data")
        ours, theirs = os.path.getsize(f"{original}/data.hamset"), par2_bytes(f"{original}/data")
        count = blocks // 10
        for _ in range(3):  # until both take the same room
            count = max(count * ours // theirs, 1)
            shell(f"{create} -c{count} data.par2 data")
            theirs = par2_bytes(f"{original}/data")
        yield f"stored, with {blocks:,} blocks for par2", f"{ours:,} bytes; par2 {theirs:,}", "", ""
    rivals = {"*.hamset": "hamstream repair -q data.hamset", "*.par2": f"{par2} repair -qq data*+*"}
    for job, original, damage, levels, form in (
        ("one run", "coarse", _one_run, _SHARES, ".2%"),
        ("one run, with half of the parity gone", "coarse", _run_and_half, _SHARES, ".2%"),
        (
            "parity wiped from its start, with a run of 1%",
            "coarse",
            _parity_head,
            _LARGE_SHARES,
            ".0%",
        ),
        ("4 KiB sectors, in data and parity", "file", _sectors, _SHARES, ".2%"),
        ("bit flips, in data and parity", "file", _flips, _RATES, ".0e"),
        ("dropped bytes", "file", _slips, _COUNTS, ","),
        ("files of the tree lost, by bytes", "tree", _lost_files, _SHARES, ".2%"),
    ):
        ours, theirs = (_limit(original, *rival, damage, levels) for rival in rivals.items())
        outcome = "par2 wins" if theirs > ours else ""
        yield job, f"{ours:{form}}; par2 {theirs:{form}}", "", outcome


def _limit(
    original: str, parity: str, repair: str, damage: Damage, levels: Sequence[float]
) -> float:
    def fails(level: float) -> bool:
        shutil.rmtree("trial", ignore_errors=True)
        shutil.copytree(original, "trial")
        files = sorted(path for path in Path("trial/data").rglob("*") if path.is_file())
        damage(random.Random(1), files, sorted(Path("trial").glob(parity)), level)
        with suppress(subprocess.CalledProcessError):
            shell(f"cd trial && {repair} 2>&1")
        return not all(
            path.exists() and path.read_bytes() == Path(original, *path.parts[1:]).read_bytes()
            for path in files
        )

    survived = bisect_left(levels, True, key=fails)
    return levels[survived - 1] if survived else 0


def _rot(paths: list[Path], change: Callable[[bytes], bytes]) -> None:
    for path in paths:
        before = path.stat()
        path.write_bytes(change(path.read_bytes()))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def _one_run(chance: random.Random, files: list[Path], parity: list[Path], share: float) -> None:
    at, length = chance.randrange(_SIZE // 2), int(share * _SIZE)
    _rot(files, lambda data: data[:at] + bytes(length) + data[at + length :])


def _run_and_half(
    chance: random.Random, files: list[Path], parity: list[Path], share: float
) -> None:
    _one_run(chance, files, parity, share)
    _rot(parity[-1:], lambda data: data[: len(data) // 2])


def _parity_head(
    chance: random.Random, files: list[Path], parity: list[Path], share: float
) -> None:
    _one_run(chance, files, parity, 0.01)
    _rot(parity[-1:], lambda data: data[int(share * len(data)) :].rjust(len(data), b"\0"))


def _sectors(chance: random.Random, files: list[Path], parity: list[Path], share: float) -> None:
    def change(data: bytes) -> bytes:
        sectors = [data[at : at + 4096] for at in range(0, len(data), 4096)]
        return b"".join(bytes(len(one)) if chance.random() < share else one for one in sectors)

    _rot(files + parity, change)


def _flips(chance: random.Random, files: list[Path], parity: list[Path], rate: float) -> None:
    _rot(files + parity, Channel(Noise(ber=rate), 1).apply)


def _slips(chance: random.Random, files: list[Path], parity: list[Path], count: float) -> None:
    def change(data: bytes) -> bytes:
        places = sorted(chance.sample(range(len(data)), int(count)))
        return b"".join(
            data[a + 1 : b] for a, b in zip([-1, *places], [*places, None], strict=True)
        )

    _rot(files, change)


def _lost_files(chance: random.Random, files: list[Path], parity: list[Path], share: float) -> None:
    left = share * sum(path.stat().st_size for path in files)
    for path in chance.sample(files, len(files)):
        if 0 < (size := path.stat().st_size) <= left:
            left -= size
            path.unlink()
