"""A file and its sidecar on disk, either or both damaged, and what `repair` makes of them."""

import os
import random
from dataclasses import replace
from pathlib import Path

from hamstream.container import FrameEncoder
from hamstream.container.frame import Frame
from hamstream.container.options import promise
from soaking import Ending, Result
from soaking._damage import Wreck
from soaking._disk import command, empty_folder, is_undone
from soaking._streams import KIB, draw_options, draw_small, edited, encode, result

WEIGHT = 6

_MTIME, _EDITED = 1_700_000_000_123_456_789, 1_700_001_234_567_890_123


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    has_many = chance.random() < 0.1
    data = chance.randbytes(chance.randint(0, 64 * KIB)) if has_many else draw_small(chance)
    options = replace(draw_options(chance, small_frames=has_many), sidecar=True)
    encoder, other = FrameEncoder(options, _MTIME), edited(chance, data)
    parity = b"".join([*encoder.feed(data), *encoder.finish()])
    file = Wreck(chance, bytearray(data), lambda: other)
    sidecar = Wreck(chance, bytearray(parity), lambda: encode(options, other))
    is_within = _damage(chance, options.frame(len(data), last=True), file, sidecar)
    is_edit = file.data != data and chance.random() < 0.1
    with empty_folder():
        Path("a").write_bytes(file.data)
        Path("a.hamp").write_bytes(sidecar.data)
        os.utime("a", ns=(_MTIME, _EDITED if is_edit else _MTIME))
        code = command("repair", "a")
        after, parity_after = Path("a").read_bytes(), Path("a.hamp").read_bytes()
        before = {"a": file.data, "a.hamp": sidecar.data}
        cannot_undo = chance.random() < 0.3 and not is_undone("a", before)
    if is_edit:
        is_kept = after == file.data
        return Result("edited", _ending(code) if is_kept and code else Ending.MADE_WORSE)
    if cannot_undo:
        ending = Ending.MADE_WORSE
    elif code == 0:
        ending = Ending.RECOVERED if (after, parity_after) == (data, parity) else Ending.WRONG
    else:
        ending = Ending.MADE_WORSE if _is_worse(data, file.data, after) else _ending(code)
    return result("many small frames" if has_many else "one frame", is_within, ending)


def _damage(chance: random.Random, frame: Frame, file: Wreck, sidecar: Wreck) -> bool:
    """Returns whether the damage is within the limits."""
    limits, kind = promise(frame), chance.random()
    if kind < 0.2 and frame.code.crossed:
        file.flip(limits.bit_error_rate)
        sidecar.flip(limits.bit_error_rate)
    elif kind < 0.3:
        sidecar.run(limits.burst)
    elif kind < 0.5:  # a file that mostly differs is taken for another file, and left alone
        file.run(max(min(limits.burst, len(file.data) // 2 - 2 * frame.payload), 0), may_cut=False)
    else:
        for wreck in chance.choice([[file], [file], [sidecar], [file, sidecar]]):
            wreck.beyond(limits)
    return kind < 0.5


def _ending(code: int) -> Ending:
    return Ending.LOSS_NAMED if code == 1 else Ending.REFUSED


def _is_worse(right: bytes, before: bytearray, after: bytes) -> bool:
    """A repair that fails may put a byte right, but may neither drop nor otherwise change one."""
    if after == before:
        return False
    changed = (at for at, byte in enumerate(after) if before[at : at + 1] != bytes([byte]))
    return len(after) < len(before) or any(
        after[at : at + 1] != right[at : at + 1] for at in changed
    )
