"""Independent bit flips: the binary symmetric channel."""

from random import Random

from bitarray import bitarray

from hamstream.noise.draws import Events, Tape
from hamstream.noise.fault import ByteFault

_DENSE_FROM = 0.05  # above this rate, drawing every bit is cheaper than drawing every gap
_DIGITS = 32
_MASK_BYTES = 4096


def bit_flips(rate: float, random: Random) -> ByteFault:
    return _SparseFlips(rate, random) if rate < _DENSE_FROM else _DenseFlips(rate, random)


class _SparseFlips:
    def __init__(self, rate: float, random: Random) -> None:
        self._flips = Events(rate, random)

    def apply(self, data: bytes) -> bytes:
        positions = self._flips.within(8 * len(data))
        if not positions:
            return data
        bits = bitarray(data, endian="big")
        bits[positions] = ~bits[positions]
        return bits.tobytes()


class _DenseFlips:
    def __init__(self, rate: float, random: Random) -> None:
        self._random = random
        self._certain, fraction = divmod(round(rate * 2**_DIGITS), 2**_DIGITS)
        self._digits = f"{fraction:0{_DIGITS}b}".rstrip("0")
        self._masks = Tape(self._make_mask)

    def apply(self, data: bytes) -> bytes:
        mask = self._masks.take(len(data))
        return (bitarray(buffer=data) ^ bitarray(buffer=mask)).tobytes()

    def _make_mask(self) -> bytes:
        if self._certain:
            return b"\xff" * _MASK_BYTES
        # With fair bits, AND turns a chance p into p/2 and OR into (1+p)/2: each shifts one
        # binary digit in at the front of p.
        mask = 0
        for digit in reversed(self._digits):
            fair = self._random.getrandbits(8 * _MASK_BYTES)
            mask = mask | fair if digit == "1" else mask & fair
        return mask.to_bytes(_MASK_BYTES)
