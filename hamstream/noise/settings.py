"""How bad a link is."""

import math
from dataclasses import dataclass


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
