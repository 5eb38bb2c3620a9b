"""One code on one channel."""

from dataclasses import dataclass

from hamstream.codec import Code
from hamstream.noise.settings import Noise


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
