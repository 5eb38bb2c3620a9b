"""A protected stream as the data of another. The inner cells must never pass for outer ones."""

import random

from hamstream.container import FrameDecoder
from hamstream.container.live import LiveEncoder, starts_live
from soaking import Ending, Result
from soaking._damage import Wreck
from soaking._mixtures import Stream, judge_beside_stranger
from soaking._streams import KIB, draw_options, draw_small, encode, judge, read, result

WEIGHT = 6


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    data = draw_small(chance, 4 * KIB)
    if is_live := chance.random() < 0.25:
        encoder = LiveEncoder(stream=seed % (1 << 32))
        inner = encoder.feed(data) + encoder.finish()
    else:
        inner = encode(draw_options(chance), data)
    options = draw_options(chance)
    own = Stream(inner, encode(options, inner))
    stored = Wreck(chance, bytearray(own.stored), lambda: inner)
    is_within = stored.either(options.frame(len(inner), last=True))
    is_within &= not starts_live(bytes(stored.data[:64]))  # which is read as live, and refused
    outer = read(chance, stored.data, FrameDecoder())
    ending = judge_beside_stranger(outer, stored.data, own, lambda: Stream(data, inner))
    if outer and ending is Ending.LOSS_NAMED:  # the user's next step
        salvaged = judge(read(chance, outer.salvaged, FrameDecoder()), data)
        ending = salvaged if salvaged.is_failure else ending
    return result("live in cells" if is_live else "cells in cells", is_within, ending)
