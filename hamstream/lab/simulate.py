"""Runs the row engine through a noisy channel, and sets what is left beside what theory expects.

The decoder flips the bit whose column of H is the syndrome, and otherwise nothing. Parity bits
that stay wrong do not count. Both formulas subtract nearly equal terms, hence the decimals.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache
from math import expm1, log, log1p, sqrt
from random import Random
from typing import NamedTuple

from bitarray import bitarray

from hamstream.codec import Code, bit_errors, repair
from hamstream.codes.hamming import cyclic_columns
from hamstream.noise import Channel, Noise


@dataclass(frozen=True)
class Experiment:
    code: Code | None
    ber: float
    """The share of bits that arrive wrong, above 0 and at most a half."""
    frames: int
    frame_size: int
    """Bytes of data a frame, before they are rounded up to whole rows."""
    burst: int = 0
    """Bytes in each overwritten run, or 0 for independent flips."""
    interleaved: bool = True
    """If not, the channel meets one whole codeword after another."""
    seed: int = 0

    @property
    def name(self) -> str:
        if self.code is None:
            return "no code"
        name = f"({self.code.rows},{self.code.data_rows})"
        if self.code.crossed:
            return f"crossed {name}"
        return name if self.interleaved else f"{name} not interleaved"

    @property
    def data_rows(self) -> int:
        return self.code.data_rows if self.code else 1

    @property
    def rows(self) -> int:
        return self.code.rows if self.code else 1

    @property
    def overhead(self) -> float:
        """Parity as a share of the data."""
        return self.rows / self.data_rows - 1

    @property
    def width(self) -> int:
        return -(-self.frame_size // self.data_rows)

    @property
    def frame_bits(self) -> int:
        """Bits of data in a frame."""
        return 8 * self.width * self.data_rows

    @property
    def noise(self) -> Noise:
        if not self.burst:
            return Noise(ber=self.ber)
        # Half the bits of an overwritten run stay right by chance.
        return Noise(burst=self.burst, burst_every=round(self.burst / (2 * self.ber)))

    @property
    def trial(self) -> str:
        """The smallest thing whose fate is independent of its neighbours'."""
        if self.burst or (self.code and self.code.crossed):
            return "frame"
        return "codeword" if self.code else "bit"

    @property
    def trials(self) -> int:
        in_frame = {"frame": 1, "codeword": 8 * self.width, "bit": self.frame_bits}
        return self.frames * in_frame[self.trial]


_DIGITS = 80


def wrong_bit_share(code: Code, ber: float) -> float:
    """The chance that a data bit is wrong after decoding.

    Bit i ends wrong if it flipped and the other bits' syndrome is not 0, or if it did not and
    theirs is its column. A Walsh transform gives both chances as sums over the dual code. With
    z = 1 - 2p, and a dual word of weight w that has d ones among the k data bits, the share is

        p + mean over dual words of ((k - d) z^(w + 1) - d z^(w - 1)) / k
    """
    k = code.data_rows
    with localcontext(prec=_DIGITS):
        p = Decimal(ber)
        z = 1 - 2 * p
        total = sum(
            count * ((k - d) * z ** (w + 1) - (d * z ** (w - 1) if d else 0))
            for (w, d), count in _dual_weights(code).items()
        )
        return float(p + Decimal(total) / (k << code.checks))


def wrong_word_share(code: Code, ber: float) -> float:
    """The chance that any data bit of a codeword is wrong after decoding.

    The data is right if one data bit alone flipped. It is also right if none did, unless the
    flipped parity bits spell the column of a data bit.
    """
    n, k = code.rows, code.data_rows
    weights = Counter(column.bit_count() for column in cyclic_columns(n, code.checks)[:k])
    with localcontext(prec=_DIGITS):
        p = Decimal(ber)
        q = 1 - p
        misled = sum(count * p**w * q ** (n - w) for w, count in weights.items())
        return float(1 - k * p * q ** (n - 1) - q**k + misled)


@cache
def _dual_weights(code: Code) -> Counter[tuple[int, int]]:
    """How many sums of rows of H have each weight, in all and among the data bits."""
    columns, words = cyclic_columns(code.rows, code.checks), [0]
    for check in range(code.checks):
        row = sum((column >> check & 1) << at for at, column in enumerate(columns))
        words += [word ^ row for word in words]
    data = (1 << code.data_rows) - 1
    return Counter((word.bit_count(), (word & data).bit_count()) for word in words)


CONFIDENCE = 0.95


class Share(NamedTuple):
    value: float
    """Never zero."""
    is_bound: bool
    """Nothing failed, and the true share is below `value` with CONFIDENCE."""
    theory: float | None
    """The closed form for independent flips, where there is one."""


@dataclass(frozen=True)
class Point:
    experiment: Experiment
    wrong_bits: int
    lost_frames: int
    """Frames with any data bit wrong."""

    @property
    def bits(self) -> int:
        return self.experiment.frames * self.experiment.frame_bits

    @property
    def errors_left(self) -> Share:
        """The share of data bits that are wrong after decoding."""
        run = self.experiment
        theory = None
        if run.interleaved and not (run.code and run.code.crossed):
            theory = wrong_bit_share(run.code, run.ber) if run.code else run.ber
        if self.wrong_bits:
            return Share(self.wrong_bits / self.bits, False, theory)
        return Share(_errors_left_bound(run), True, theory)

    @property
    def frame_loss(self) -> Share:
        run = self.experiment
        theory = None
        if run.trial != "frame":
            chance = wrong_word_share(run.code, run.ber) if run.code else run.ber
            theory = -expm1(run.trials // run.frames * log1p(-chance)) if chance < 1 else 1.0
        if self.lost_frames:
            return Share(self.lost_frames / run.frames, False, theory)
        return Share(failure_bound(run.frames), True, theory)


def failure_bound(trials: int) -> float:
    """The highest chance of failure that so many clean trials leave credible: about 3 / trials."""
    return -expm1(log(1 - CONFIDENCE) / trials)


def _errors_left_bound(run: Experiment) -> float:
    failing = failure_bound(run.trials)
    if run.trial != "frame":
        return failing  # at worst, a failed codeword has every bit wrong
    # The frames that fail may be the noisiest. By Cauchy-Schwarz they carry at most this much.
    variance = run.ber * max(8 * run.burst, 1) / run.frame_bits
    arriving = failing * run.ber + sqrt(failing * variance)
    if run.code and not run.code.crossed:
        # A plain decoder adds one error at most to a codeword, and only to three or more.
        arriving *= 4 / 3 * run.rows / run.data_rows
    return min(arriving, failing)


def measure(run: Experiment, advance: Callable[[int], object] = lambda _: None) -> Point:
    """Run every frame, calling `advance` with the frame size after each."""
    data = Random(run.seed).randbytes(run.data_rows * run.width)
    sent = bytearray(data.ljust(run.rows * run.width, b"\0"))
    if run.code:
        run.code.encode(sent, run.width)
    wrong_bits = lost_frames = 0
    for frame in range(run.frames):
        left = _decoded(run, _received(run, sent, frame), data)
        wrong = bit_errors(left, data)
        wrong_bits += wrong
        lost_frames += wrong > 0
        advance(run.frame_size)
    return Point(run, wrong_bits, lost_frames)


def _received(run: Experiment, sent: bytearray, frame: int) -> bytes:
    # A channel for each frame keeps frames independent, and a point the same in any company.
    channel = Channel(run.noise, run.seed, stream=f"{run.rows}/{run.ber}/{frame}")
    channel.apply(bytes(run.burst))  # so that a run may already be under way
    if run.interleaved:
        return channel.apply(sent)
    errors, block = bitarray(channel.apply(bytes(len(sent)))), bitarray(sent)
    bits = 8 * run.width
    for row in range(run.rows):
        block[row * bits : (row + 1) * bits] ^= errors[row :: run.rows]
    return block.tobytes()


def _decoded(run: Experiment, received: bytes, data: bytes) -> bytes | bytearray:
    if run.code is None:
        return received
    block = bytearray(received)
    if not run.code.crossed:
        # With no checksum to stop it, every codeword is decoded, as the closed form assumes.
        repair(run.code, block, run.width, lambda: False)
    elif not repair(run.code, block, run.width, lambda: block.startswith(data)):
        return received[: len(data)]  # a failed repair leaves nothing better than what arrived
    return block[: len(data)]
