"""One protected stream, from empty to several full frames, damaged and decoded."""

import random
from dataclasses import replace

from hamstream.container import FrameDecoder
from soaking import Ending, Result
from soaking._damage import Wreck
from soaking._mixtures import Stream, is_the_larger_transfer, judge_beside_stranger
from soaking._streams import (
    KIB,
    MIB,
    draw_data,
    draw_options,
    edited,
    encode,
    read,
    result,
)

WEIGHT = 30

# The least and most bytes of each class, and how often it is drawn.
_SIZES = {
    "up to 300 bytes": (0, 300, 6400),
    "up to 32 KiB": (0, 32 * KIB, 3000),
    "up to 1 MiB": (0, MIB, 50),
    "many small frames": (0, 96 * KIB, 547),
    "7 to 30 MiB": (7 * MIB, 30 * MIB, 3),
}


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    (size,) = chance.choices(list(_SIZES), [weight for *_, weight in _SIZES.values()])
    data = draw_data(chance, chance.randint(*_SIZES[size][:2]))
    options = draw_options(chance, small_frames=size == "many small frames")
    if size != "many small frames" and not options.burst and chance.random() < 0.02:
        options = replace(options, datagram=True)
    frame, other = options.frame(len(data), last=True), edited(chance, data)
    own = Stream(data, encode(options, data))
    stored = Wreck(chance, bytearray(own.stored), lambda: encode(options, other))
    is_within = stored.either(frame)
    reading = read(chance, stored.data, FrameDecoder(single=options.datagram))

    def stranger() -> Stream:
        return Stream(other, stored.stranger())

    ending = judge_beside_stranger(reading, stored.data, own, stranger)
    is_doubtful = options.datagram and ending.is_failure
    if is_doubtful and is_the_larger_transfer(reading, stored.data, own, stranger()):
        ending = Ending.STATED_LIMIT
    return result(size, is_within, ending)
