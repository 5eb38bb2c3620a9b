"""Runs whole commands beside their peers, and prints each target with what was measured.

    python scripts/bench.py [--size 512M] [--folder DIR] [PART ...]

A part is a module in scripts/benchmarks/ with `run(size)`, which yields rows and works in an empty
folder. A peer that is not installed is skipped. docs/benchmarks.md gives the method.
"""

import argparse
import os
import pkgutil
import tempfile
from contextlib import chdir
from importlib import import_module

import benchmarks

from hamstream.units import format_size, parse_size


def main() -> None:
    names = [found.name for found in pkgutil.iter_modules(benchmarks.__path__)]
    modules = {name: import_module(f"benchmarks.{name}") for name in names}
    parts = {name: module.run for name, module in modules.items() if hasattr(module, "run")}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--size", type=parse_size, default="512M", help="of the data (512M)")
    parser.add_argument("--folder", help="where to put the files: about 25 times --size")
    asked = parser.parse_args()
    if unknown := set(asked.parts).difference(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{format_size(asked.size)} on {os.cpu_count()} cores")
    for part in asked.parts or parts:
        print(f"\n| {part} | measured | target | |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory(dir=asked.folder) as folder, chdir(folder):
            for row in parts[part](asked.size):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
