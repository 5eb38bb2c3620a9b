"""The noise models, composed into one direction of a link."""

from random import Random, SystemRandom

from hamstream.codec import bit_errors
from hamstream.noise.bursts import Bursts
from hamstream.noise.duplication import Duplication
from hamstream.noise.fault import ByteFault, DatagramFault
from hamstream.noise.flips import bit_flips
from hamstream.noise.loss import Loss
from hamstream.noise.reordering import Reordering
from hamstream.noise.settings import Noise
from hamstream.noise.slips import Slips
from hamstream.noise.tally import Tally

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
