"""A damaged `.ham` file on disk, and what `repair` makes of it."""

import random
from pathlib import Path

from hamstream.container import FrameDecoder
from soaking import Ending, Result
from soaking._damage import Wreck
from soaking._disk import command, empty_folder, is_undone
from soaking._mixtures import Stream
from soaking._streams import (
    KIB,
    draw_options,
    draw_small,
    edited,
    encode,
    read,
    result,
)

WEIGHT = 3


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    has_many = chance.random() < 0.15
    data = chance.randbytes(chance.randint(0, 64 * KIB)) if has_many else draw_small(chance)
    options, other = draw_options(chance, small_frames=has_many), edited(chance, data)
    written = encode(options, data)
    stored = Wreck(chance, bytearray(written), lambda: encode(options, other))
    is_within = stored.either(options.frame(len(data), last=True))
    with empty_folder():
        Path("a.ham").write_bytes(stored.data)
        code = command("repair", "a.ham")
        repaired = Path("a.ham").read_bytes()
        cannot_undo = chance.random() < 0.3 and not is_undone("a.ham", {"a.ham": stored.data})
    if cannot_undo:
        ending = Ending.MADE_WORSE
    elif code == 0:
        ending = Ending.RECOVERED if repaired == written else Ending.WRONG
    elif repaired == stored.data:
        ending = Ending.LOSS_NAMED if code == 1 else Ending.REFUSED
    else:
        own = Stream(data, written)
        had, has = (_right_bytes(chance, file, own) for file in (stored.data, repaired))
        ending = Ending.LOSS_NAMED if code == 1 and has >= had else Ending.MADE_WORSE
    return result("many small frames" if has_many else "one frame", is_within, ending)


def _right_bytes(chance: random.Random, stored: bytes | bytearray, own: Stream) -> set[int]:
    """The offsets of the data that can be salvaged."""
    reading, offsets = read(chance, stored, FrameDecoder()), set[int]()
    for outcome in filter(own.vouches_for, reading.outcomes if reading else []):
        lost = {at for offset, length in outcome.lost for at in range(offset, offset + length)}
        offsets.update(outcome.start + at for at in range(outcome.length) if at not in lost)
    return offsets
