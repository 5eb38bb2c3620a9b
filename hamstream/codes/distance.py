"""Minimum distance. Finding it is NP-hard, so the work is capped and the answer is a range."""

import random
from collections.abc import Sequence

from hamstream.codes import gf2

_MOST_ENUMERATED_BITS = 18
_MOST_PATTERNS = 540_000  # every single and double error in 1,024 bits
_MOST_CHECKS = 120


def distance_bounds(generator: Sequence[int], checks: Sequence[int], width: int) -> tuple[int, int]:
    """The least and the most that the distance can be; the two are equal when it is known."""
    if len(generator) <= _MOST_ENUMERATED_BITS:
        distance = _lightest_codeword(generator)
        return distance, distance
    weights = [row.bit_count() for row in generator]
    even = not any(weight & 1 for weight in weights)
    columns = gf2.transpose(_condensed(checks), width)
    return _search(columns, min(*weights, len(checks) + 1), even)


def _lightest_codeword(generator: Sequence[int]) -> int:
    half = len(generator) // 2
    lows, highs = gf2.span(generator[:half]), gf2.span(generator[half:])
    weights = {(low ^ high).bit_count() for high in highs for low in lows}
    return min(weights - {0})


def _condensed(checks: Sequence[int]) -> Sequence[int]:
    """Random sums of very many checks, since long sparse ints are slow to hash and collide.

    The chance that any two syndromes of a search merge by this is below 2**-80.
    """
    if len(checks) <= _MOST_CHECKS:
        return checks
    draw = random.Random(0).getrandbits
    return [gf2.combine(checks, draw(len(checks))) for _ in range(_MOST_CHECKS)]


def _search(columns: Sequence[int], most: int, even: bool) -> tuple[int, int]:
    """Meet in the middle: two error patterns with one syndrome add up to a codeword.

    Patterns of w flips are made from those of w - 1. Meeting one of those shows a codeword
    of weight 2w - 1, and meeting each other shows one of weight 2w.
    """
    lighter, lighter_set = [0], {0}
    ends = [1] * len(columns)  # lighter[:ends[j]] are the patterns wholly before column j
    budget, flips = _MOST_PATTERNS, 1
    while (least := 2 * flips - (not even)) < most:
        patterns: list[int] = []
        seen: set[int] = set()
        for index, column in enumerate(columns):
            budget -= ends[index]
            if budget < 0:
                return least, most
            batch = [syndrome ^ column for syndrome in lighter[: ends[index]]]
            ends[index] = len(patterns)
            if not even and not lighter_set.isdisjoint(batch):
                return least, least
            patterns += batch
            seen.update(batch)
            if len(seen) < len(patterns):
                most = 2 * flips
                if even:
                    return most, most
        lighter, lighter_set, flips = patterns, seen, flips + 1
    return most, most
