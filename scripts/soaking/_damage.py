"""The ways in which stored bytes are harmed."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from hamstream.container.frame import Frame
from hamstream.container.options import Promise, promise
from hamstream.noise import Channel, Noise


@dataclass
class Wreck:
    """Bytes on their way to a reader."""

    chance: random.Random
    data: bytearray
    stranger: Callable[[], bytes]
    """Other bytes of the same kind, which a misdirected write may bring."""

    def place(self, length: int) -> int:
        room = max(len(self.data) - length, 0)
        return self.chance.choice([0, room, *[self.chance.randint(0, room)] * 4])

    def flip(self, rate: float) -> None:
        self.data[:] = Channel(Noise(ber=rate), self.chance.getrandbits(32)).apply(bytes(self.data))

    def run(self, length: int, *, may_cut: bool = True) -> None:
        length = min(length, len(self.data))
        at, fillers = self.place(length), [bytes(length), b"\xff" * length]
        fillers += [self.chance.randbytes(length), *[b""] * may_cut]
        self.data[at : at + length] = self.chance.choice(fillers)

    def misdirect(self, length: int) -> None:
        """Write valid bytes, these or the stranger's, over the wrong place."""
        source = bytes(self.data) if self.chance.random() < 0.5 else self.stranger()
        length = min(length, len(source), len(self.data))
        at = self.place(length)
        start = self.chance.choice([0, at, self.chance.randint(0, len(source) - length)])
        piece = source[start : start + length]
        self.data[at : at + len(piece)] = piece

    def sectors(self, share: float) -> None:
        starts = range(0, len(self.data) - 4095, 4096)
        for at in self.chance.sample(starts, int(share * len(starts))):
            self.data[at : at + 4096] = bytes(4096)

    def slip(self, places: int) -> None:
        for _ in range(places):
            at, count = self.place(0), self.chance.randint(1, 16)
            dropped = self.chance.choice([0, count])
            self.data[at : at + dropped] = self.chance.randbytes(count - dropped)

    def truncate(self) -> None:
        del self.data[self.chance.randint(0, len(self.data)) :]

    def within(self, frame: Frame) -> None:
        """One harm, as great as this frame is promised to survive."""
        limits, kind = promise(frame), self.chance.random()
        if kind < 0.35 and frame.code.crossed:  # a plain code's rate is odds, not a certainty
            self.flip(limits.bit_error_rate)
        elif kind < 0.5 and limits.lost_sectors:
            self.sectors(limits.lost_sectors)
        elif kind < 0.6 and frame.code.crossed:
            self.misdirect(min(limits.burst, len(self.data) // 16))
        else:
            self.run(limits.burst)

    def beyond(self, promised: Promise) -> None:
        """Up to three harms of any kinds, each from an eighth of the promise to four times it."""
        for _ in range(self.chance.randint(1, 3)):
            self._harm(promised)

    def either(self, frame: Frame) -> bool:
        """Damage on one side of the limits or the other. Returns whether it is within them."""
        if is_within := self.chance.random() < 0.5:
            self.within(frame)
        else:
            self.beyond(promise(frame))
        return is_within

    def _harm(self, promised: Promise) -> None:
        scale = 2 ** self.chance.uniform(-3, 2)
        harms: list[Callable[[], None]] = [
            lambda: self.flip(max(promised.bit_error_rate, 1e-4) * scale),
            lambda: self.run(int(promised.burst * scale)),
            lambda: self.misdirect(min(int(promised.burst * scale), len(self.data) // 8)),
            lambda: self.sectors(0.1 * scale),
            lambda: self.slip(int(8 * scale) + 1),
            self.truncate,
        ]
        self.chance.choice(harms)()
