"""The check bytes that end each datagram, and correct the bits that flip in it.

They are two layers of the set code, with one byte as a row, so each of a byte's eight bits is in a
Hamming code of its own. The second layer takes the bytes in another order and turns them, so that
bits which share a code in one layer seldom do in the other. Datagrams are taken many at a time,
with byte j of all of them as one row, so that one XOR serves them all.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from bitarray import bitarray

from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled

LONGEST_BODY = 1172
_GROUPS, _CHECKS = 3, 10  # in each layer, and in each group
_LAYER_BYTES = _GROUPS * _CHECKS
CHECK_BYTES = 2 * _LAYER_BYTES
_CODES = 2 * 8 * _GROUPS
_FEWEST_CLEAN = 13  # with fewer codes free of errors, a search is hopeless
_MOST_TRIES = 3
_MOST_GUESSED = 3  # codes in which a guess is sought


def with_checks(bodies: Sequence[bytes]) -> list[bytes]:
    """Each body, followed by its check bytes."""
    return [body + checks for body, checks in zip(bodies, _checks(bodies), strict=True)]


def corrected(datagrams: Sequence[bytes]) -> Iterator[tuple[bytes, int] | None]:
    """For each datagram, its likely body and the flips that were undone, or else None."""
    bodies = [datagram[:-CHECK_BYTES] for datagram in datagrams]
    for datagram, body, checks in zip(datagrams, bodies, _checks(bodies), strict=True):
        differing = bitarray(buffer=checks, endian="little")
        differing = differing ^ bitarray(buffer=datagram[-CHECK_BYTES:], endian="little")
        planes = [int.from_bytes(differing[bit::8].tobytes(), "little") for bit in range(8)]
        starts = range(0, CHECK_BYTES, _CHECKS)
        flips = _locate([p >> at & (1 << _CHECKS) - 1 for at in starts for p in planes])
        mended = bytearray(body)
        for flip in flips or ():
            if flip.byte < len(mended):
                mended[flip.byte] ^= flip.mask
        yield None if flips is None else (bytes(mended), len(flips))


def _checks(bodies: Sequence[bytes]) -> list[bytes]:
    if not bodies:
        return []
    length = max(map(len, bodies))
    joined = b"".join([body.ljust(length, b"\0") for body in bodies])
    across = [joined[at::length] for at in range(length)]
    first, second = _code().sums(8 * len(bodies)), _code().sums(8 * len(bodies))
    for at, row in enumerate(across):
        first.add(at, bitarray(buffer=row))
    for row_number, at in enumerate(_second_order()):
        if at < length:
            second.add(row_number, bitarray(buffer=across[at].translate(_turned(row_number % 8))))
    checks = b"".join([row.tobytes() for row in first.finish() + second.finish()])
    return [checks[at :: len(bodies)] for at in range(len(bodies))]


@cache
def _code() -> SetCode:
    return SetCode(LONGEST_BODY, _LAYER_BYTES, 1)


@cache
def _second_order() -> list[int]:
    return shuffled("bytes", LONGEST_BODY)


@cache
def _turned(bits: int) -> bytes:
    """Each byte, rotated left."""
    return bytes((byte << bits | byte >> 8 - bits) & 0xFF for byte in range(256))


class _Bit(NamedTuple):
    """One bit of a datagram, as one of its two codes sees it. A check bit has no other code."""

    byte: int
    mask: int
    code: int
    column: int
    other: int = _CODES
    other_column: int = 0


@cache
def _members() -> list[dict[int, _Bit]]:
    """For each code, its bits by their columns."""
    members = [
        {1 << n: _Bit(LONGEST_BODY + code * _CHECKS + n, 0, code, 1 << n) for n in range(_CHECKS)}
        for code in range(_CODES)
    ]
    for row, byte in enumerate(_second_order()):
        ((group, column),), ((far_group, far_column),) = _code().places[byte], _code().places[row]
        for bit in range(8):
            near, far = 8 * group + bit, 8 * (_GROUPS + far_group) + (bit + row) % 8
            members[near][column] = _Bit(byte, 1 << bit, near, column, far, far_column)
            members[far][far_column] = _Bit(byte, 1 << bit, far, far_column, near, column)
    return members


def _locate(syndromes: list[int]) -> list[_Bit] | None:
    """A few bits that account for the syndromes of all the codes, if they can be found."""
    if syndromes.count(0) < _FEWEST_CLEAN:
        return None
    barred: set[tuple[int, int]] = set()
    for _ in range(_MOST_TRIES):
        search = _Search(syndromes, barred)
        if search.run():
            return search.flipped
        if not (suspects := search.suspects()):
            break
        barred |= suspects
    return None


class _Doubt(IntEnum):
    NONE = 0
    ONE_OF_TWO = 1
    ONE_OF_THREE = 2
    CHECK_BIT = 3
    NAMES_ANOTHER = 4
    ONE_OF_FOUR = 5
    WRONG = 6


class _Search:
    """A code with one error names it, and taking that out may leave the bit's other code with one.

    A code with three errors names a wrong bit, so the surest names go first. Where no code names
    any, the errors form a ring, and one of them is guessed.
    """

    def __init__(self, syndromes: list[int], barred: set[tuple[int, int]]) -> None:
        self.flipped: list[_Bit] = []
        self._syndromes, self._members, self._barred = [*syndromes, 0], _members(), barred
        self._dirty = [code for code, syndrome in enumerate(syndromes) if syndrome]

    def run(self) -> bool:
        """Whether every code has come out clean, or with two errors in its own check bits."""
        while self._dirty and len(self.flipped) < _CODES:
            if not (bit := self._named() or self._guess()):
                break
            self._syndromes[bit.code] ^= bit.column
            self._syndromes[bit.other] ^= bit.other_column
            self.flipped.append(bit)
            self._dirty = [code for code in self._dirty if self._syndromes[code]]
        return all(self._syndromes[code].bit_count() == 2 for code in self._dirty)

    def suspects(self) -> set[tuple[int, int]]:
        """After a failure: flips that made a code look clean, in which others see an error."""
        named = (self._members[code].get(self._syndromes[code]) for code in self._dirty)
        doubted = {bit.other for bit in named if bit}
        found = {bit[:2] for bit in self.flipped if bit.code in doubted}
        return found or {bit[:2] for bit in self.flipped if bit.other in self._dirty}

    def _named(self) -> _Bit | None:
        """The surest of the bits that the codes name."""
        best, least = None, _Doubt.WRONG
        for code in self._dirty:
            bit = self._members[code].get(self._syndromes[code])
            if bit and (doubt := self._doubt(bit)) < least:
                if doubt is _Doubt.NONE:
                    return bit
                best, least = bit, doubt
        return best

    def _doubt(self, bit: _Bit) -> _Doubt:
        """What the bit's other code says to its being an error."""
        there = self._syndromes[bit.other]
        if there and there == bit.other_column:
            return _Doubt.NONE
        if bit[:2] in self._barred or not self._is_shared(bit):
            return _Doubt.WRONG
        if bit.other == _CODES:
            return _Doubt.CHECK_BIT
        members = self._members[bit.other]
        if there.bit_count() & 1:
            return _Doubt.NAMES_ANOTHER if there in members else _Doubt.ONE_OF_THREE
        following = members.get(there ^ bit.other_column)
        return _Doubt.ONE_OF_TWO if following and self._is_shared(following) else _Doubt.ONE_OF_FOUR

    def _guess(self) -> _Bit | None:
        """A bit after which both its codes name another, whose other code has errors too."""
        syndromes, members = self._syndromes, self._members
        guess = None
        for code in self._dirty[:_MOST_GUESSED]:
            for bit in members[code].values():
                if not syndromes[bit.other] or bit[:2] in self._barred:
                    continue
                near = members[code].get(syndromes[code] ^ bit.column)
                far = members[bit.other].get(syndromes[bit.other] ^ bit.other_column)
                if near and far and self._is_shared(near) and self._is_shared(far):
                    guess = bit
                    if near[:2] == far[:2] or near.other == far.other == _CODES:
                        return bit
        return guess

    def _is_shared(self, bit: _Bit) -> bool:
        return bit.other == _CODES or self._syndromes[bit.other] != 0
