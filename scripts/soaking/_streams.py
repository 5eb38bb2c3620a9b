"""Draws data and options, and judges what a decoder makes of a stream."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from hamstream import FormatError, Range, Report
from hamstream.container import FrameDecoder, FrameEncoder, Options, Outcome
from hamstream.container.frame import Frame
from soaking import Ending, Result

KIB, MIB = 1 << 10, 1 << 20
_PLAIN_CODES = [(4, 1), (8, 4), (13, 8), (22, 16), (39, 32), (72, 64), (266, 256), (1036, 1024)]
_OVERHEADS = [8, 15, 15, 15, 30, 60]


@dataclass(frozen=True)
class SmallFrames(Options):
    """Frames of a few kilobytes, so that what happens between frames is tried often."""

    @cached_property
    def full(self) -> Frame:
        return Frame(self.row_code, 128, 2 + 32 // self.row_code.rows, 0, sidecar=self.sidecar)


class Reading(NamedTuple):
    """What a decoder handed over."""

    report: Report
    output: bytes
    salvaged: bytes
    outcomes: list[Outcome]


def draw_options(chance: random.Random, *, small_frames: bool = False) -> Options:
    options = SmallFrames() if small_frames else Options()
    if chance.random() < 0.3:
        options = replace(options, code=chance.choice(_PLAIN_CODES[: 6 if small_frames else None]))
    else:
        options = replace(options, overhead=chance.choice(_OVERHEADS))
    if not small_frames and chance.random() < 0.05:
        return replace(options, burst=chance.randint(1, 32 * KIB))
    return options


def draw_data(chance: random.Random, size: int) -> bytes:
    return bytes(size) if chance.random() < 0.1 else chance.randbytes(size)


def draw_small(chance: random.Random, most: int = 16 * KIB) -> bytes:
    """Usually a few hundred bytes, since small trials are many times quicker."""
    return draw_data(chance, chance.randint(0, chance.choice([300, 300, most])))


def edited(chance: random.Random, data: bytes) -> bytes:
    """Another version of the same file, which is the hardest stranger to tell from it."""
    at = chance.randint(0, len(data))
    return data[:at] + b"new" + data[at:]


def encode(options: Options, data: bytes) -> bytes:
    encoder = FrameEncoder(options)
    return b"".join([*encoder.feed(data), *encoder.finish()])


def in_pieces(chance: random.Random, data: bytes | bytearray) -> Iterator[bytes]:
    step = chance.choice([MIB, max(len(data) // chance.randint(1, 20), 1)])
    return (bytes(data[at : at + step]) for at in range(0, len(data), step))


def read(chance: random.Random, stored: bytes | bytearray, decoder: FrameDecoder) -> Reading | None:
    """None if the input was refused."""
    try:
        outcomes = list(decoder.read(in_pieces(chance, stored)))
    except FormatError:
        return None
    return Reading(decoder.report, _joined(outcomes, False), _joined(outcomes, True), outcomes)


def judge(reading: Reading | None, data: bytes) -> Ending:
    if reading is None:
        return Ending.REFUSED
    if reading.report.status != "uncorrectable":
        return Ending.RECOVERED if reading.output == data else Ending.WRONG
    right = data.startswith(reading.output) and is_right_outside_losses(reading, data)
    return Ending.LOSS_NAMED if right else Ending.WRONG


def is_right_outside_losses(reading: Reading, data: bytes) -> bool:
    report, salvaged = reading.report, reading.salvaged
    if len(salvaged) != len(data) and not report.truncated:
        return False
    done = 0
    for offset, length in [*report.uncorrectable, Range(len(salvaged), 0)]:
        stop = min(offset, len(salvaged))
        if salvaged[done:stop] != data[done:stop]:
            return False
        done = offset + length
    return True


def result(case: str, is_within: bool, ending: Ending) -> Result:
    """Within the limits, nothing but recovery will do."""
    if is_within and ending is not Ending.RECOVERED and not ending.is_failure:
        ending = Ending.BROKEN_PROMISE
    return Result(f"{case}, {'within' if is_within else 'beyond'}", ending)


def _joined(outcomes: Iterable[Outcome], salvage: bool) -> bytes:
    pieces = (piece for outcome in outcomes for piece in outcome.pieces(salvage=salvage))
    return b"".join(bytes(piece) if isinstance(piece, int) else piece for piece in pieces)
