"""Seeded models of a bad link: bytes in, damaged bytes out, and a count of what was done."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from math import floor, inf, log, log1p, log2
from random import Random, SystemRandom
from typing import Protocol

from bitarray import bitarray

from hamstream.codec import bit_errors


@dataclass(frozen=True)
class Noise:
    """The strength of each fault; the defaults do no damage. Raises ValueError on nonsense."""

    ber: float = 0.0
    """The chance that each bit flips."""
    burst: int = 0
    """Bytes in each overwritten run."""
    burst_every: int = 0
    """Mean bytes from the start of one run to the start of the next."""
    slip: float = 0.0
    """The chance, at each byte, that a few bytes are dropped or inserted."""
    loss: float = 0.0
    """The share of datagrams lost."""
    loss_run: float | None = None
    """Mean datagrams lost in a row, or None for independent losses."""
    duplicate: float = 0.0
    """The chance that a datagram arrives twice."""
    reorder: float = 0.0
    """The chance that a datagram is held back behind later ones."""

    def __post_init__(self) -> None:
        for name in ("ber", "slip", "loss", "duplicate", "reorder"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must be a probability from 0 to 1")
        self._check_bursts()
        if self.loss_run is not None:
            self._check_loss_run(self.loss_run)

    def _check_bursts(self) -> None:
        if self.burst < 0 or self.burst_every < 0:
            raise ValueError("burst and burst_every cannot be negative")
        if self.burst and not self.burst_every:
            raise ValueError("burst needs burst_every, the mean distance between runs")
        if self.burst_every and not self.burst:
            raise ValueError("burst_every needs burst, the length of a run")
        if self.burst_every < self.burst:
            raise ValueError("burst_every counts from start to start, so it must be at least burst")

    def _check_loss_run(self, run: float) -> None:
        if not 1 <= run < math.inf:
            raise ValueError("loss_run must be a number of datagrams, 1 or more")
        # Runs are separated by at least one datagram that arrives.
        if run / (run + 1) < self.loss < 1:
            shortest = self.loss / (1 - self.loss)
            raise ValueError(f"loss_run must be at least {shortest:.6g} to lose {self.loss:.1%}")


@dataclass
class Tally:
    bytes: int = 0
    """Bytes that went in."""
    flipped_bits: int = 0
    """Bits changed in place, by flips and bursts together."""
    bursts: int = 0
    dropped_bytes: int = 0
    """Bytes removed by slips; those of lost datagrams are not among them."""
    inserted_bytes: int = 0
    datagrams: int = 0
    """Datagrams that went in."""
    lost_datagrams: int = 0
    duplicated_datagrams: int = 0
    reordered_datagrams: int = 0
    """Datagrams that came out after a later one."""

    def as_dict(self) -> dict[str, int]:
        return dict(vars(self))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: count + getattr(other, name) for name, count in vars(self).items()})


class ByteFault(Protocol):
    def apply(self, data: bytes) -> bytes:
        """The next stretch of the stream, damaged. Where the stream is cut must not matter."""


class DatagramFault(Protocol):
    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        """The datagrams that come out when these go in. How they are batched must not matter."""


_RAREST = 1e-300  # any rarer, and a gap would overflow a float


class Events:
    """Independent trials with one chance of success, drawn as geometric gaps between successes.

    The cost follows the successes, not the trials.
    """

    def __init__(self, chance: float, random: Random) -> None:
        self._draw = random.random
        self._scale = 0.0 if chance >= 1 else log(2) / log1p(-max(chance, _RAREST))
        self._next = self.gap()

    def gap(self) -> int:
        """A fresh count of failures before a success."""
        return floor(log2(1.0 - self._draw()) * self._scale)

    def within(self, trials: int) -> list[int]:
        """Which of the next `trials` succeed, counted from 0."""
        found = []
        at, draw, scale = self._next, self._draw, self._scale
        while at < trials:
            found.append(at)
            at += floor(log2(1.0 - draw()) * scale) + 1  # gap(), without the price of a call
        self._next = at - trials
        return found


class Tape:
    """An endless run of bytes, made a block at a time and handed out in any lengths."""

    def __init__(self, make_block: Callable[[], bytes]) -> None:
        self._make_block = make_block
        self._ahead = bytearray()

    def take(self, size: int) -> bytearray:
        while len(self._ahead) < size:
            self._ahead += self._make_block()
        taken = self._ahead[:size]
        del self._ahead[:size]
        return taken


class Bursts:
    """Runs of `length` bytes that never overlap, and start `every` bytes apart on average."""

    def __init__(self, length: int, every: int, random: Random, tally: Tally) -> None:
        self._length, self._tally = length, tally
        junk = Random(random.getrandbits(128))
        self._junk = Tape(lambda: junk.randbytes(4096))
        self._gap = Events(1 / (every - length + 1), random).gap
        self._start = self._gap()  # from the next byte; negative in the middle of a run

    def apply(self, data: bytes) -> bytes:
        size = len(data)
        if self._start < size:
            data = self._overwrite(bytearray(data))
        self._start -= size
        return data

    def _overwrite(self, data: bytearray) -> bytes:
        while self._start < len(data):
            if self._start >= 0:
                self._tally.bursts += 1
            end = self._start + self._length
            low, high = max(self._start, 0), min(end, len(data))
            data[low:high] = self._junk.take(high - low)
            if end > len(data):
                break
            self._start = end + self._gap()
        return bytes(data)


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


LONGEST_SLIP = 8


class Slips:
    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._shapes = Random(random.getrandbits(128))
        self._slips = Events(chance, random)
        self._tally = tally
        self._still_to_drop = 0

    def apply(self, data: bytes) -> bytes:
        pieces, inserted = [], 0
        cursor = self._still_to_drop
        for at in self._slips.within(len(data)):
            pieces.append(data[cursor:at])
            size = self._shapes.randint(1, LONGEST_SLIP)
            if self._shapes.getrandbits(1):
                cursor = max(cursor, at + size)
            else:
                cursor = max(cursor, at)
                pieces.append(self._shapes.randbytes(size))
                inserted += size
        pieces.append(data[cursor:])
        self._still_to_drop = max(cursor - len(data), 0)
        slipped = b"".join(pieces)
        self._tally.inserted_bytes += inserted
        self._tally.dropped_bytes += len(data) + inserted - len(slipped)
        return slipped


class Loss:
    """A Gilbert-Elliott chain that loses all in its bad state and nothing in its good one.

    It is bad for `share` of the datagrams, `run` at a time on average. With no `run`, the next
    state does not depend on the last, and losses are independent.
    """

    def __init__(self, share: float, run: float | None, random: Random, tally: Tally) -> None:
        self._draw, self._tally = random.random, tally
        self._after_loss = self._after_arrival = share
        if run is not None and share < 1:
            self._after_loss = 1 - 1 / run
            self._after_arrival = share / (1 - share) / run
        self._chance = share  # start in the steady state, so short streams lose their share too

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = []
        for datagram in datagrams:
            if self._draw() < self._chance:
                self._chance = self._after_loss
                self._tally.lost_datagrams += 1
            else:
                self._chance = self._after_arrival
                arrived.append(datagram)
        return arrived


class Duplication:
    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._repeats, self._tally = Events(chance, random), tally

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = list(datagrams)
        for at in reversed(self._repeats.within(len(datagrams))):
            arrived.insert(at, datagrams[at])
            self._tally.duplicated_datagrams += 1
        return arrived


LONGEST_HOLD = 4


class Reordering:
    """Holds some datagrams back until 1 to LONGEST_HOLD more have gone in."""

    def __init__(self, chance: float, random: Random, tally: Tally) -> None:
        self._chance, self._random, self._tally = chance, random, tally
        self._held: list[tuple[int, int, bytes]] = []  # a heap of (turn, -number, datagram)
        self._newest_in = self._newest_out = 0

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def apply(self, datagrams: list[bytes]) -> list[bytes]:
        arrived = []
        for datagram in datagrams:
            turn = self._newest_in = self._newest_in + 1
            if self._random.random() < self._chance:
                turn += self._random.randint(1, LONGEST_HOLD)
            heappush(self._held, (turn, -self._newest_in, datagram))
            arrived += self.release(self._newest_in)
        return arrived

    def release(self, turn: float = inf) -> list[bytes]:
        """The held datagrams whose turn has come; by default, all of them."""
        released = []
        while self._held and self._held[0][0] <= turn:
            _, negated, datagram = heappop(self._held)
            if -negated < self._newest_out:
                self._tally.reordered_datagrams += 1
            self._newest_out = max(self._newest_out, -negated)
            released.append(datagram)
        return released


_PIECE = 1 << 20  # bounds the list of error positions, however much is passed at once


def pick_seed() -> int:
    """A fresh seed, short enough to type."""
    return SystemRandom().getrandbits(32)


class Channel:
    """Damages a stream of bytes or of datagrams, and counts the damage in `tally`.

    The same noise, seed and bytes give the same damage, however the bytes are cut into calls.
    With no seed, one is picked and kept in `seed`. Channels that share a seed and differ in
    `stream` are independent.

    >>> channel = Channel(Noise(ber=1), seed=7)
    >>> channel.apply(bytes(2)).hex(), channel.tally.flipped_bits
    ('ffff', 16)
    """

    def __init__(self, noise: Noise, seed: int | None = None, stream: str = "") -> None:
        self.seed = pick_seed() if seed is None else seed
        self.tally = tally = Tally()

        def random(fault: str) -> Random:
            return Random(f"{self.seed}/{stream}/{fault}")

        self._slips = Slips(noise.slip, random("slip"), tally) if noise.slip else None
        self._in_place: list[ByteFault] = []
        if noise.burst:
            self._in_place.append(Bursts(noise.burst, noise.burst_every, random("burst"), tally))
        if noise.ber:
            self._in_place.append(bit_flips(noise.ber, random("ber")))
        self._deliveries: list[DatagramFault] = []
        if noise.loss:
            self._deliveries.append(Loss(noise.loss, noise.loss_run, random("loss"), tally))
        if noise.duplicate:
            self._deliveries.append(Duplication(noise.duplicate, random("duplicate"), tally))
        self._reordering = (
            Reordering(noise.reorder, random("reorder"), tally) if noise.reorder else None
        )

    def apply(self, data: bytes | bytearray | memoryview) -> bytes:
        """The next bytes of the stream, damaged. Faults of whole datagrams play no part."""
        data = bytes(data)
        self.tally.bytes += len(data)
        pieces = (data[at : at + _PIECE] for at in range(0, len(data), _PIECE))
        return b"".join(map(self._damage, pieces))

    def apply_datagram(self, datagram: bytes) -> list[bytes]:
        """The datagrams that come out when this one goes in: none, one or several."""
        self.tally.bytes += len(datagram)
        self.tally.datagrams += 1
        datagrams = [datagram]
        for fault in self._deliveries:
            datagrams = fault.apply(datagrams)
        datagrams = [self._damage(copy) for copy in datagrams]
        return self._reordering.apply(datagrams) if self._reordering else datagrams

    @property
    def holding(self) -> bool:
        """Whether datagrams are waiting for later ones to overtake them."""
        return self._reordering is not None and self._reordering.holding

    def release(self) -> list[bytes]:
        """The datagrams still held back, for when nothing follows them."""
        return self._reordering.release() if self._reordering else []

    def _damage(self, data: bytes) -> bytes:
        # Slips come first, so that no flip is counted in a byte that is then dropped.
        if self._slips:
            data = self._slips.apply(data)
        damaged = data
        for fault in self._in_place:
            damaged = fault.apply(damaged)
        if damaged is not data:  # comparing is exact even where one fault undoes another
            self.tally.flipped_bits += bit_errors(data, damaged)
        return damaged
