"""One protected stream, from empty to several full frames, damaged and decoded."""

import random
from dataclasses import replace

from hamstream.container import Decoder
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.promises import promise
from soaking import Result
from soaking._damage import Wreck
from soaking._streams import (
    KIB,
    MIB,
    draw_data,
    draw_options,
    edited,
    encode,
    judge,
    promised,
    read,
)

WEIGHT = 35

# The least and most bytes of each class, and how often it is drawn.
_SIZES = {
    "up to 300 bytes": (0, 300, 5500),
    "up to 32 KiB": (0, 32 * KIB, 3500),
    "up to 1 MiB": (0, MIB, 100),
    "many small frames": (0, 96 * KIB, 890),
    "7 to 30 MiB": (7 * MIB, 30 * MIB, 10),
}


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    (size,) = chance.choices(list(_SIZES), [weight for *_, weight in _SIZES.values()])
    data = draw_data(chance, chance.randint(*_SIZES[size][:2]))
    options = draw_options(chance, small_frames=size == "many small frames")
    if size != "many small frames" and not options.burst and chance.random() < 0.02:
        options = replace(options, datagram=True)
    frame, other = options.frame(len(data), last=True), edited(chance, data)
    stored = Wreck(chance, bytearray(encode(options, data)), lambda: encode(options, other))
    if within := chance.random() < 0.5:
        _keep_promise(chance, frame, stored)
    else:
        for _ in range(chance.randint(1, 3)):
            stored.exceed(promise(frame))
    ending = judge(read(chance, stored.data, Decoder(single=options.datagram)), data)
    if within:
        return Result(f"{size}, within", promised(ending))
    return Result(f"{size}, beyond", ending)


def _keep_promise(chance: random.Random, frame: Frame, stored: Wreck) -> None:
    limits, kind = promise(frame), chance.random()
    if kind < 0.35 and frame.code.crossed:  # a plain code's rate is odds, not a certainty
        stored.flip(limits.bit_error_rate)
    elif kind < 0.5 and limits.lost_sectors:
        stored.sectors(limits.lost_sectors)
    elif kind < 0.6 and frame.code.crossed:
        stored.misdirect(min(limits.burst, len(stored.data) // 16))
    else:
        stored.run(limits.burst)
