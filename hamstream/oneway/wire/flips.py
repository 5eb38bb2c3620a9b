"""The check bytes that end each datagram: the set code, with one byte as a row.

Each of a byte's eight bits is in a codeword of its own. Datagrams are taken many at a time, with
byte j of all of them as row j, so that one XOR serves them all.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice, product

from bitarray import bitarray

from hamstream.codec.setcode import SetCode

CHECK_BYTES = 60
LONGEST_BODY = 1172
_LAYERS = 2
_MOST_READINGS = 16
_MOST_GUESSES = 24  # for one codeword; it bounds what a hopeless datagram costs


def with_checks(bodies: Sequence[bytes]) -> list[bytes]:
    """Each body, followed by its check bytes."""
    return [body + checks for body, checks in zip(bodies, _checks(bodies), strict=True)]


def corrected(
    datagrams: Sequence[bytes], holds: Callable[[bytes], bool]
) -> Iterator[tuple[bytes, int] | None]:
    """For each datagram, a body that `holds` and the flips that were undone, or else None."""
    bodies = [datagram[:-CHECK_BYTES] for datagram in datagrams]
    for datagram, body, checks in zip(datagrams, bodies, _checks(bodies), strict=True):
        differing = int.from_bytes(checks) ^ int.from_bytes(datagram[-CHECK_BYTES:])
        bits = bitarray(buffer=differing.to_bytes(CHECK_BYTES), endian="little")
        syndromes = [int.from_bytes(bits[bit::8].tobytes(), "little") for bit in range(8)]
        yield _mend(body, syndromes, holds, 1) or _mend(body, syndromes, holds, _MOST_READINGS)


def _mend(
    body: bytes, syndromes: list[int], holds: Callable[[bytes], bool], readings: int
) -> tuple[bytes, int] | None:
    """Try this many ways to explain the syndromes."""
    explanations = []
    for syndrome in syndromes:
        explanations.append(sorted(islice(_locator().locate(syndrome), readings), key=len))
        if not explanations[-1]:
            return None
    for reading in islice(product(*explanations), readings):
        mended = bytearray(body)
        for bit, places in enumerate(reading):
            for place in places:
                if place < len(mended):
                    mended[place] ^= 1 << bit
        if holds(found := bytes(mended)):
            return found, sum(map(len, reading))
    return None


def _checks(bodies: Sequence[bytes]) -> list[bytes]:
    if not bodies:
        return []
    length = max(map(len, bodies))
    joined = b"".join([body.ljust(length, b"\0") for body in bodies])
    parity = _code().encode([bitarray(buffer=joined[at::length]) for at in range(length)])
    checks = b"".join([row.tobytes() for row in parity])
    return [checks[at :: len(bodies)] for at in range(len(bodies))]


@cache
def _code() -> SetCode:
    return SetCode(LONGEST_BODY, CHECK_BYTES, _LAYERS)


class _Locator:
    """Finds a few places whose columns add up to a syndrome.

    A group with one error names it, and taking that one out may leave another group with one.
    Where no group names any, two errors share their groups, and those are searched for.
    """

    def __init__(self, code: SetCode) -> None:
        self._columns = code.columns + [1 << check for check in range(code.parity_rows)]
        self._place_of = {column: place for place, column in enumerate(self._columns)}
        masks = [(1 << checks) - 1 << first for first, checks in code.groups]
        self._groups = [
            (mask, {column & mask: column for column in self._columns if column & mask})
            for mask in masks
        ]

    def locate(self, syndrome: int) -> Iterator[list[int]]:
        guesses: list[tuple[int, list[int]]] = [(syndrome, [])]
        tried: set[int] = set()
        while guesses and len(tried) < _MOST_GUESSES:
            left, taken = guesses.pop()
            if left in tried:
                continue
            tried.add(left)
            if not left or left in self._place_of:
                tried.update(taken[-1:])  # the same pair, the other way round
                yield [self._place_of[column] for column in (*taken, left) if column]
            else:
                guesses += [(left ^ column, [*taken, column]) for column in self._suspects(left)]

    def _suspects(self, syndrome: int) -> list[int]:
        """Columns that would leave fewer groups with errors, the likeliest last."""
        dirty = [(mask, members) for mask, members in self._groups if syndrome & mask]
        clean = ~sum(mask for mask, _ in dirty)
        named = [members.get(syndrome & mask, 0) for mask, members in dirty]
        if suspects := [column for column in named if column and not column & clean]:
            # One that both its groups name is likeliest, and a check byte least.
            return sorted(suspects, key=lambda column: (named.count(column), column.bit_count()))
        return [column for column in dirty[0][1].values() if syndrome ^ column in self._place_of]


@cache
def _locator() -> _Locator:
    return _Locator(_code())
