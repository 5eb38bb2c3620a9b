"""A live stream of short frames and marks, damaged and read as it arrives."""

import random

from hamstream import FormatError
from hamstream.codec import CROSSED_CODES, Code
from hamstream.container.live import Cut, Gap, LiveDecoder, LiveEncoder, Mark, MarkKind
from hamstream.container.options import Promise
from soaking import Ending, Result
from soaking._damage import Wreck
from soaking._streams import KIB, draw_data, in_pieces, result

WEIGHT = 30

_CODES = [*CROSSED_CODES.values(), Code(4, crossed=False), Code(64, crossed=False)]
_SCALE = Promise(burst=100, bit_error_rate=1e-2, lost_sectors=0)
"""Live frames promise no run and no rate. These are about where they begin to fail."""


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    writes = [_draw_write(chance) for _ in range(chance.randint(0, 6))]
    encoder, wire = LiveEncoder(chance.choice(_CODES), chance.getrandbits(32)), []
    for write in writes:
        wire.append(encoder.feed(write))
        if chance.random() < 0.2:
            wire.append(bytes(Mark(MarkKind.SENT, encoder.count)))
    wire.append(encoder.finish())
    if is_within := chance.random() < 0.5:
        stored = bytearray().join(_with_a_flip_and_junk(chance, part) for part in wire)
    else:
        stored = bytearray().join(wire)
        Wreck(chance, stored, bytes).beyond(_SCALE)
    return result("up to 6 writes", is_within, _judge(chance, stored, b"".join(writes)))


def _draw_write(chance: random.Random) -> bytes:
    data = draw_data(chance, chance.randint(1, chance.choice([8, 100, 100, 100, 1000, 6 * KIB])))
    return LiveEncoder(stream=1).feed(data) if chance.random() < 0.05 else data


def _with_a_flip_and_junk(chance: random.Random, part: bytes) -> bytes:
    """What every code survives: one flip in each frame, and anything between frames."""
    flipped = bytearray(part)
    flipped[chance.randrange(len(part))] ^= 1 << chance.randrange(8)
    return chance.randbytes(chance.choice([0, 0, chance.randint(1, 200)])) + flipped


def _judge(chance: random.Random, stored: bytearray, data: bytes) -> Ending:
    decoder, events, is_refused = LiveDecoder(), [], False
    try:
        for piece in in_pieces(chance, stored):
            events += decoder.feed(piece)
        events += decoder.finish()
    except FormatError:
        is_refused = True
    at = 0
    for event in events:
        if isinstance(event, bytes) and event != data[at : at + len(event)]:
            return Ending.WRONG
        at += len(event) if isinstance(event, bytes) else getattr(event, "length", 0)
    if is_refused:
        return Ending.REFUSED
    if any(isinstance(event, Gap | Cut) for event in events):
        return Ending.LOSS_NAMED if decoder.report.status == "uncorrectable" else Ending.WRONG
    return Ending.RECOVERED if at == len(data) else Ending.WRONG
