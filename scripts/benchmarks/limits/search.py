"""Finds the most damage that a contender survives."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

from benchmarks.limits.contenders import Contender
from benchmarks.limits.damage import Damage, Files


def limit(contender: Contender, damage: Damage, seeds: range) -> float | None:
    """The lowest of the seeds' limits, or None if the first level is already too much."""

    def fails(test: Callable[[Files], bool], seed: int, level: float) -> bool:
        return not test(damage.apply(contender.files, level, seed))

    survived, hardest = damage.levels, seeds[0]
    for seed in seeds:
        too_much = partial(fails, contender.may_restore, seed)
        if seed == seeds[0]:
            survived = survived[: bisect_left(survived, True, key=too_much)]
        while survived and seed != seeds[0] and too_much(survived[-1]):
            survived, hardest = survived[:-1], seed
    # A forecast is not proof: the level that is reported has given the very bytes back.
    while survived and fails(contender.restores, hardest, survived[-1]):
        survived = survived[:-1]
    return survived[-1] if survived else None
