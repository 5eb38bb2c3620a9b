"""Streams joined end to end, some of them alike, with damage that may cross the joins."""

import random

from hamstream.container import FrameDecoder
from hamstream.container.frame import Frame
from hamstream.container.options import promise
from soaking import Result
from soaking._damage import Wreck
from soaking._mixtures import Stream, judge_joined
from soaking._streams import draw_options, draw_small, edited, encode, read, result

WEIGHT = 8


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    streams, frames = _draw(chance)
    hit = chance.randrange(len(streams))
    parts, frame = [stream.stored for stream in streams], frames[hit]
    if is_within := chance.random() < 0.5:
        # The promises stop at a join, where damage could have taken a whole stream with it.
        edge, limits = frame.cell_size, promise(frame)
        middle = Wreck(chance, bytearray(parts[hit][edge:-edge]), bytes)
        if frame.code.crossed and chance.random() < 0.4:
            middle.flip(limits.bit_error_rate)
        else:  # a cut would let two identical streams pass for one
            middle.run(limits.burst, may_cut=parts.count(parts[hit]) == 1)
        parts[hit] = parts[hit][:edge] + middle.data + parts[hit][-edge:]
        stored = bytearray().join(parts)
    else:
        stored = bytearray().join(parts)
        Wreck(chance, stored, lambda: parts[hit]).beyond(promise(frame))
    ending = judge_joined(read(chance, stored, FrameDecoder()), stored, streams)
    return result("2 to 4 streams", is_within, ending)


def _draw(chance: random.Random) -> tuple[list[Stream], list[Frame]]:
    streams, frames = list[Stream](), list[Frame]()
    for _ in range(chance.choice([2, 2, 3, 4])):
        kind = chance.random() if streams else 1
        if kind >= 0.1:  # or else the last one comes again
            data = edited(chance, streams[-1].data) if kind < 0.3 else draw_small(chance)
            options = draw_options(chance, small_frames=chance.random() < 0.03)
        streams.append(Stream(data, encode(options, data)))
        frames.append(options.frame(len(data), last=True))
    return streams, frames
