"""Which rows share a Hamming code, and their columns in it. Stored data depends on every step."""

import struct
from collections.abc import Iterator
from hashlib import shake_128
from itertools import accumulate, chain
from typing import NamedTuple

_FEWEST_CHECKS = 6  # smaller groups give columns too light for elimination to do well
_FEWEST_WALKS = 10


class Group(NamedTuple):
    """One extended Hamming code. Its checks are the parity rows from `first` on."""

    first: int
    checks: int


Place = tuple[int, int]
"""A row's group in one layer, by number, and its column there."""


def arrange(
    data_rows: int, parity_rows: int, layers: int
) -> tuple[list[Group], list[tuple[Place, ...]]]:
    """The groups of all layers, and for each data row its place in each layer."""
    while layers > 1 and not _holds(parity_rows // layers, data_rows):
        layers -= 1
    sizes: list[int] = []
    dealt = []
    for layer, checks in enumerate(_shares(parity_rows, layers)):
        numbers = range(len(sizes), len(sizes) + _group_count(data_rows, checks))
        sizes += _shares(checks, len(numbers))
        rounds = -(-data_rows // len(numbers))
        leaping = len(numbers) < _FEWEST_WALKS
        walks = {n: iter(_columns(n, sizes[n], rounds, leaping)) for n in numbers}
        keys = draw(f"deal {layer}", rounds * len(numbers))
        deals = (
            sorted(zip(keys[at : at + len(numbers)], numbers, strict=True))
            for at in range(0, len(keys), len(numbers))
        )
        dealt.append([(number, next(walks[number])) for _, number in chain.from_iterable(deals)])
    groups = list(map(Group, accumulate(sizes, initial=0), sizes))
    return groups, list(zip(*(places[:data_rows] for places in dealt), strict=True))


def draw(label: str, count: int) -> tuple[int, ...]:
    """The first `count` 32-bit numbers of the endless sequence that `label` names."""
    return struct.unpack(f">{count}I", shake_128(label.encode()).digest(4 * count))


def shuffled(label: str, count: int) -> list[int]:
    """The numbers below `count`, in the order that `label` names."""
    return sorted(range(count), key=draw(label, count).__getitem__)


def _shares(total: int, parts: int) -> list[int]:
    return [total // parts + (part < total % parts) for part in range(parts)]


def _holds(checks: int, rows: int) -> bool:
    """Whether a group has columns for `rows`, and an eighth to spare so that walking is easy."""
    return 16 * (rows + checks) <= 7 << checks


def _group_count(rows: int, checks: int) -> int:
    most = min(checks // _FEWEST_CHECKS, rows)
    return next((n for n in range(most, 1, -1) if _holds(checks // n, -(-rows // n))), 1)


def _columns(number: int, checks: int, rows: int, leaping: bool) -> list[int]:
    """Distinct columns of odd weight, none of which names a parity row."""
    if checks < 3:  # too few for a Hamming code: plain parity
        return [1 << row % checks for row in range(rows)]
    size = 1 << checks - 1
    patterns = (_leap if leaping or rows < 2 * checks else _walk)(number, checks - 1, rows)
    return [at if at.bit_count() & 1 else at | size for at in patterns]


def _walk(number: int, bits: int, rows: int) -> Iterator[int]:
    """Each step changes one of the two bits that have gone longest unchanged, if it can.

    So neighbours differ little, which makes encoding cheap, yet a few of them span everything.
    Every group walks its own way: with one walk for all, a short run of rows is a codeword.
    """
    start, *coins = draw(f"walk {number}", rows + 1)
    stale = [1 << bit for bit in shuffled(f"order {number}", bits)]
    at, taken = start % (1 << bits), {0, *stale}
    for coin in coins:
        if coin & 1:
            stale[0], stale[1] = stale[1], stale[0]
        for bit in stale:
            if at ^ bit not in taken:
                at ^= bit
                stale.remove(bit)
                stale.append(bit)
                break
        else:
            at = _next_free(coin, bits, taken)
        taken.add(at)
        yield at


def _leap(number: int, bits: int, rows: int) -> Iterator[int]:
    """Unrelated patterns, for where walks would be too few or too short to look random."""
    width = -(-bits // 8)
    stream = shake_128(f"leap {number}".encode()).digest(rows * width)
    units = {0, *(1 << bit for bit in range(bits))}
    taken = set(units)
    for at in range(0, len(stream), width):
        if len(taken) == 1 << bits:  # only a lone group with too few checks repeats its columns
            taken = set(units)
        taken.add(pattern := _next_free(int.from_bytes(stream[at : at + width]), bits, taken))
        yield pattern


def _next_free(start: int, bits: int, taken: set[int]) -> int:
    while (start := start % (1 << bits)) in taken:
        start += 1
    return start
