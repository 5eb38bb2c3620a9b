"""Damage the same data in the same ways for hamstream and its peers; find where each gives up.

Prints a Markdown table and draws a chart. docs/benchmarks.md gives the method.
"""

import argparse
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from random import Random

from benchmarks.limits.contenders import AbsentError, Contender, Hamstream, Par2, ReedSolomon
from benchmarks.limits.damage import Damage, kinds
from benchmarks.limits.results import Result, markdown, shown
from benchmarks.limits.search import limit

from hamstream.container.options import MAX_BURST
from hamstream.units import format_size, parse_size

CHART = Path(__file__).resolve().parents[1] / "docs" / "strength.svg"


def main() -> None:
    options = _options()
    data, damages = Random(0).randbytes(options.size), kinds(options.size)
    results = []
    for name, make in _contenders(data).items():
        try:
            results.append(_measure(name, make(), len(data), damages, range(options.seeds)))
        except AbsentError as absent:
            print(f"Skipped {name}: {absent}.\n")
    print(markdown(damages, results))
    if not find_spec("matplotlib"):
        print("\nSkipped the chart: matplotlib is not installed.")
        return
    from benchmarks.limits.chart import draw

    draw(options.chart, f"The most damage that {format_size(len(data))} survives", damages, results)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=parse_size, default="64M", help="of the data (64M)")
    parser.add_argument("--seeds", type=int, default=3, help="damage patterns to survive (3)")
    parser.add_argument("--chart", type=Path, default=CHART, help="replaced (docs/strength.svg)")
    options = parser.parse_args()
    if options.size < 1 << 20 or options.seeds < 1:
        parser.error("--size must be at least 1M, and --seeds at least 1")
    if options.chart.suffix not in (".svg", ".png") or not options.chart.parent.is_dir():
        parser.error("--chart must name a .svg or .png file in a folder that exists")
    return options


def _contenders(data: bytes) -> dict[str, Callable[[], Contender]]:
    burst = min(len(data) // 16 >> 10 << 10, MAX_BURST)  # about as deep as the data is long
    flag = format_size(burst).replace(" ", "").removesuffix("iB")
    return {
        "hamstream": lambda: Hamstream(data),
        f"hamstream --burst {flag}": lambda: Hamstream(data, burst),
        "par2 -r14": lambda: Par2(data),
        # With the most blocks, its list of checksums grows too long to come through whole.
        "par2 -r14 -b8192": lambda: Par2(data, "-b8192"),
        "par2 -r14 -b32768": lambda: Par2(data, "-b32768"),
        "RS(255,223)": lambda: ReedSolomon(data),
    }


def _measure(
    name: str, contender: Contender, size: int, damages: list[Damage], seeds: range
) -> Result:
    if not contender.restores(contender.files):  # or a broken peer would pass for a weak one
        sys.exit(f"{name} does not give undamaged data back")
    limits = {}
    for damage in damages:
        began = time.monotonic()
        limits[damage.name] = level = limit(contender, damage, seeds)
        took = time.monotonic() - began
        print(f"{name}, {damage.name}: {shown(damage, level)} ({took:.0f} s)", file=sys.stderr)
    return Result(name, sum(map(len, contender.files)) / size - 1, limits)


if __name__ == "__main__":
    main()
