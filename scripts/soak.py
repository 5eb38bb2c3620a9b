"""Runs seeded trials of mixed damage, within the promises and beyond them.

    python scripts/soak.py [KIND ...] [--trials N] [--first SEED] [--jobs N]

Each seed picks a kind of trial from scripts/soaking/ by weight, and decides all that happens in
it. A failure prints the command that repeats it. Ctrl-C prints the counts so far, and the seed
to go on from. The exit code is 1 if any trial failed.
"""

import argparse
import random
import signal
import sys
import time
import traceback
from collections import Counter
from functools import partial
from importlib import import_module
from multiprocessing import Pool
from typing import NamedTuple

from soaking import KINDS, Ending, Result

_HUNG_SECONDS = 300


class Trial(NamedTuple):
    kind: str
    result: Result
    seconds: float


def main() -> int:
    asked = _arguments()
    weights = {kind: import_module(f"soaking.{kind}").WEIGHT for kind in asked.kinds or KINDS}
    seeds = range(asked.first, asked.first + asked.trials)
    counts, seconds = Counter[tuple[str, Result]](), Counter[str]()
    with Pool(asked.jobs, _prepare_worker) as pool:
        try:
            trials = pool.imap(partial(_run, weights), seeds, min(len(seeds) // 50 + 1, 200))
            for seed, (kind, result, taken) in zip(seeds, trials, strict=True):
                counts[kind, result if asked.cases else result._replace(case="")] += 1
                seconds[kind] += taken
                if result.ending.is_failure:
                    again = f"soak.py {kind} --first {seed} --trials 1"
                    print(f"{result.ending.name} ({result.case}): {again}", flush=True)
        except KeyboardInterrupt:
            print(f"\nStopped. Go on with --first {asked.first + counts.total()}.")
    _show(counts, seconds)
    if any(result.ending.is_failure for _, result in counts):
        return 1
    return 0 if counts.total() == len(seeds) else 130


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--trials", type=int, default=1_000_000, help="how many (1000000)")
    parser.add_argument("--first", type=int, default=0, help="the first trial's seed (0)")
    parser.add_argument("--jobs", type=int, help="processes to use (one for each core)")
    parser.add_argument("--cases", action="store_true", help="give each case of a kind a row")
    asked = parser.parse_args()
    if unknown := set(asked.kinds).difference(KINDS):
        parser.error(f"no such kind: {', '.join(unknown)}")
    return asked


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGALRM, signal.default_int_handler)  # no trial catches this one


def _run(weights: dict[str, float], seed: int) -> Trial:
    (kind,) = random.Random(f"kind {seed}").choices(list(weights), list(weights.values()))
    began = time.process_time()
    signal.alarm(_HUNG_SECONDS)
    try:
        result = import_module(f"soaking.{kind}").trial(seed)
    except (Exception, KeyboardInterrupt):
        traceback.print_exc()
        result = Result("no result", Ending.CRASHED)
    signal.alarm(0)
    return Trial(kind, result, time.process_time() - began)


def _show(counts: Counter[tuple[str, Result]], seconds: Counter[str]) -> None:
    print(f"| kind | trials | {' | '.join(ending.value for ending in Ending)} |")
    print("|---|---:|" + "---:|" * len(Ending))
    totals = Counter[str]()
    for kind, case in sorted({(kind, result.case) for kind, result in counts}):
        row = [counts[kind, Result(case, ending)] for ending in Ending]
        totals[kind] += sum(row)
        name = f"{kind}: {case}" if case else kind
        print(f"| {name} | {' | '.join(f'{count:,}' for count in [sum(row), *row])} |")
    print()
    for kind, total in totals.items():
        print(f"{kind}: {total:,} trials, {1000 * seconds[kind] / total:.2f} ms each")
    endings = Counter[Ending]()
    for (_, result), count in counts.items():
        endings[result.ending] += count
    failures = ", ".join(f"{endings[end]:,} {end.value}" for end in Ending if end.is_failure)
    print(f"{counts.total():,} trials in {seconds.total():.0f} s of processor time: {failures}")


if __name__ == "__main__":
    sys.exit(main())
