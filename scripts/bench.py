"""Runs whole commands beside their peers, and prints each target with what was measured.

    python scripts/bench.py [--size 512M] [--folder DIR] [GROUP ...]

A peer that is not installed is skipped. docs/benchmarks.md gives the method.
"""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import chdir

from benchmarks import engine, files, network, scale
from benchmarks.timing import Row

from hamstream.units import format_size, parse_size

GROUPS: dict[str, Callable[[int], Iterable[Row]]] = {
    "files": files.run,
    "engine": engine.run,
    "scale": scale.run,
    "network": lambda size: network.run(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--size", type=parse_size, default="512M")
    parser.add_argument("--folder", help="where to put the files: about 25 times --size")
    asked = parser.parse_args()
    if unknown := set(asked.groups).difference(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    print(f"{format_size(asked.size)} on {os.cpu_count()} cores")
    for group in asked.groups or GROUPS:
        print(f"\n| {group} | measured | target | |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory(dir=asked.folder) as folder, chdir(folder):
            for row in GROUPS[group](asked.size):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
