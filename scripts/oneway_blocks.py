"""Simulates how often a one-way block fails at the loss that it was planned for.

    python scripts/oneway_blocks.py [--trials 30000] [--loss 20% ...] [--size 1M ...]

A trial loses the block's datagrams one by one, in a seeded order, until the real code can no longer
rebuild it. That gives two figures. "failed" draws how many the link would have lost, and counts the
trials where that was enough. "expected" averages the exact chance of that instead, which is the
same figure with far less noise.
"""

import argparse
import math
import random
from bisect import bisect_left
from itertools import accumulate

from hamstream.codec.setcode import SetCode
from hamstream.oneway.wire.datagram import BundleShape
from hamstream.oneway.wire.packing import plan
from hamstream.oneway.wire.payloads import LARGEST_PAYLOAD
from hamstream.units import format_size, parse_probability, parse_size

SIZES = [1 << 10, 32 << 10, 1 << 20, LARGEST_PAYLOAD]
LOSSES = [0.02, 0.05, 0.2, 0.4]


def simulate(shape: BundleShape, loss: float, trials: int, seed: int = 1) -> tuple[int, float]:
    """How many of `trials` blocks failed, and how many were expected to."""
    code = SetCode(shape.block_rows, shape.parity, shape.layers)
    columns = code.columns + [1 << check for check in range(shape.parity)]
    at_most = list(accumulate(_chance(len(columns), k, loss) for k in range(shape.parity + 1)))
    chance, failed, expected = random.Random(seed), 0, 0.0
    for _ in range(trials):
        survived = _losses_survived(chance.sample(columns, shape.parity))
        failed += bisect_left(at_most, chance.random()) > survived
        expected += 1 - at_most[survived]
    return failed, expected


def _losses_survived(columns: list[int]) -> int:
    """Lost rows can be rebuilt exactly while their columns are independent."""
    basis = [0] * (len(columns) + 1)
    for count, column in enumerate(columns):
        while known := basis[top := column.bit_length()]:
            column ^= known
        if not column:
            return count
        basis[top] = column
    return len(columns)


def _chance(count: int, lost: int, loss: float) -> float:
    ways = math.lgamma(count + 1) - math.lgamma(lost + 1) - math.lgamma(count - lost + 1)
    return math.exp(ways + lost * math.log(loss) + (count - lost) * math.log1p(-loss))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=30_000, help="for each row (30000)")
    parser.add_argument("--loss", type=parse_probability, nargs="+", default=LOSSES)
    parser.add_argument("--size", type=parse_size, nargs="+", default=SIZES, help="of a bundle")
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    print("| loss | bundle | blocks | data + parity rows | layers | failed | expected in 10,000 |")
    print("|---|---|---:|---|---:|---:|---:|")
    for size in asked.size:
        for loss in asked.loss:
            shape = plan(size, loss)
            failed, expected = simulate(shape, loss, asked.trials, asked.seed)
            layers = len(SetCode(shape.block_rows, shape.parity, shape.layers).places[0])
            print(
                f"| {loss:.0%} | {format_size(size)} | {shape.depth} "
                f"| {shape.block_rows:,} + {shape.parity:,} | {layers} "
                f"| {failed} of {asked.trials:,} | {10_000 * expected / asked.trials:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
