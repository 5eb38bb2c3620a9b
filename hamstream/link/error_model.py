"""What the line is doing to frames, and the code and length that deliver most through it.

Two things spoil a frame: more flipped bits than its code corrects, and a hit, which is a slip or
a damaged run. The sender holds a belief over a range of rates for each, and updates it by Bayes'
rule from the bits that the peer corrected and the frames that it lost. A little of the belief
is spread out again as time passes, so that a change either way is followed within a few frames.
"""

import math
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from hamstream.codec import CROSSED_CODES, Code
from hamstream.link.frames import HEADER_SIZE, room

_FLIP_RATES = (
    *(1e-10, 1e-8, 1e-7, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 6e-4, 1e-3, 1.7e-3),
    *(2.7e-3, 4e-3, 6e-3, 1e-2, 1.4e-2, 2e-2, 2.8e-2, 4e-2, 6e-2),
)
_HIT_RATES = (1e-10, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3)  # a byte
_CODES = (None, *(Code(rows, False) for rows in (1024, 512, 256)), *CROSSED_CODES.values())
# By rows, the measured flip rate at which a crossed code loses half of its frames.
_KNEES = {256: 0.003, 128: 0.0068, 64: 0.016, 32: 0.037, 16: 0.1}
_LEAST_SIZE = 192
_PACKET_FIELDS = 16
_SPELL, _SPELL_BYTES = 30.0, 256 << 10  # weather is expected to last for both, at least
_MOST_FLIPS = 16  # that one report may weigh as, since the rates are only so far apart
_RUN_CORRECTED = 0.02  # how likely any one count of flips is, if a hit was put right
_FRAME_WORK, _ROW_WORK = 60e-6, 3e-6  # seconds of processor, which count on a fast line


class FrameChoice(NamedTuple):
    code: Code | None
    size: int


class ErrorModel:
    """With a `fixed` code it chooses only the length. Without `hits`, frames meet only flips."""

    def __init__(self, fixed: Code | None, *, hits: bool) -> None:
        self._codes = (fixed,) if fixed else _CODES
        self._hit_rates = _HIT_RATES if hits else _HIT_RATES[:1]
        self._flips = _normal([1.0] * len(_FLIP_RATES))
        self._hits = _normal([1.0] * len(self._hit_rates))
        self._updated = -math.inf

    def age(self, now: float, rate: float) -> None:
        change = max(1 - math.exp((self._updated - now) / max(_SPELL, _SPELL_BYTES / rate)), 1e-6)
        self._updated = now
        for belief in (self._flips, self._hits):
            belief[:] = [share * (1 - change) + change / len(belief) for share in belief]

    def arrived(self, size: int, flips: int) -> None:
        """Frames of `size` bytes in all got through, once `flips` bits were corrected."""
        unhit = self._unhit(size)
        run = (1 - _dot(self._hits, unhit)) * _RUN_CORRECTED if flips else 0.0
        weight = _MOST_FLIPS / max(flips, _MOST_FLIPS)
        bits, count = 8 * size * weight, flips * weight
        chances = [
            math.exp(count * math.log(rate * bits) - rate * bits - math.lgamma(count + 1)) + run
            for rate in _FLIP_RATES
        ]
        self._flips = _normal(list(map(mul, self._flips, chances)))
        self._hits = _normal(list(map(mul, self._hits, unhit)))

    def lost(self, shape: FrameChoice) -> None:
        mended, unhit = _mended(shape), self._unhit(shape.size)
        by_flips, by_hits = _dot(self._flips, mended), _dot(self._hits, unhit)
        self._flips = _normal(
            [
                share * (1 - chance * by_hits)
                for share, chance in zip(self._flips, mended, strict=True)
            ]
        )
        self._hits = _normal(
            [
                share * (1 - chance * by_flips)
                for share, chance in zip(self._hits, unhit, strict=True)
            ]
        )

    def choose(self, longest: int, rate: float) -> FrameChoice:
        """The shape that should deliver most data in a second."""
        best, most = FrameChoice(self._codes[-1], longest), 0.0
        size = longest
        while size >= _LEAST_SIZE:
            unhit = _dot(self._hits, self._unhit(size))
            for code in self._codes:
                work = rate * (_FRAME_WORK + _ROW_WORK * (code.rows if code else 0))
                worth = unhit * (room(code, size) - _PACKET_FIELDS) / (size + work)
                if worth > most:
                    worth *= _dot(self._flips, _mended(FrameChoice(code, size)))
                    if worth > most:
                        best, most = FrameChoice(code, size), worth
            size = _shorter(size)
        return best

    def _unhit(self, size: int) -> list[float]:
        return [math.exp(-rate * size) for rate in self._hit_rates]


def _shorter(size: int) -> int:
    """The next lower of 2, 3, 4, 6, 8, 12 and so on."""
    power = 1 << (size - 1).bit_length() - 1
    return power * 3 // 2 if size > power * 3 // 2 else power


@lru_cache(maxsize=1024)
def _mended(shape: FrameChoice) -> tuple[float, ...]:
    """At each flip rate, the chance that the code puts a frame right."""
    code, bits = shape.code, 8 * (shape.size - HEADER_SIZE)
    if code is None:
        return tuple(math.exp(-rate * bits) for rate in _FLIP_RATES)
    if code.crossed:
        knee = _KNEES[code.rows]
        return tuple(math.exp(-0.7 * (rate / knee) ** 7) for rate in _FLIP_RATES)
    words = 8 * -(-bits // (8 * code.rows))
    length = bits / words
    return tuple(
        min((1 - rate) ** (length - 1) * (1 + (length - 1) * rate), 1.0) ** words
        for rate in _FLIP_RATES
    )


def _dot(shares: list[float], chances: list[float] | tuple[float, ...]) -> float:
    return min(sum(map(mul, shares, chances)), 1.0)


def _normal(weights: list[float]) -> list[float]:
    floored = [weight + 1e-200 for weight in weights]
    total = sum(floored)
    return [weight / total for weight in floored]
