"""What a stream is promised to survive, and how much of that some damage has used up."""

import math
from typing import NamedTuple

from hamstream.container.layout.frame import HEADER_SIZE, Frame
from hamstream.container.layout.options import SECTOR

# By rows of the crossed code: the bit error rate, and the share of sectors lost at random.
# Each is set well below the point where frames begin to fail.
_RATED = {256: (1e-3, 0.025), 128: (3e-3, 0.07), 64: (5e-3, 0.13), 32: (1e-2, 0.21)}
_SIDECAR_RATE = 1e-3
_PLAIN_RISK = 1e-3


class Promise(NamedTuple):
    """Each kind of damage is promised alone, not on top of the others."""

    burst: int
    """The longest single run that is always survived."""
    bit_error_rate: float
    lost_sectors: float
    """The share of scattered 4 KiB sectors; 0 where there are too few to promise one."""


def promise(frame: Frame) -> Promise:
    """What holds for every frame of a stream, given any one of them."""
    code = frame.code
    cells = code.checks * (frame.depth if frame.number or not frame.last else frame.row_cells)
    burst = (cells - 1) * (frame.payload if frame.sidecar else frame.cell_size)
    large = frame.end >= frame.capacity and SECTOR in (frame.payload, frame.payload + HEADER_SIZE)
    sectors = _RATED.get(code.rows, (0, 0))[1] if code.crossed and large else 0
    return Promise(burst, _rated_flips(frame, max(frame.end, frame.width)), sectors)


def margin(frame: Frame, missing: int, doubtful: int, flipped_bits: int) -> float:
    """The share of a frame's promise that this damage leaves unused."""
    holes = frame.code.checks * frame.row_cells
    rate = flipped_bits / (8 * (frame.block_cells - frame.padding_cells) * frame.payload)
    as_flips = rate / _rated_flips(frame, frame.length + frame.width)
    return max(0.0, 1 - missing / holes - min(doubtful / holes, as_flips))


def _rated_flips(frame: Frame, size: int) -> float:
    code = frame.code
    if not code.crossed:  # it fails when two flips meet in a codeword
        pairs = math.comb(code.rows, 2) * 8 * max(size / code.data_rows, frame.width)
        return min(math.sqrt(_PLAIN_RISK / pairs), _SIDECAR_RATE)
    rate = _RATED.get(code.rows, _RATED[32])[0]
    if frame.sidecar and frame.cells < 64:
        return min(rate, _SIDECAR_RATE)
    return rate if size >= 1 << 20 else rate / 3  # short rows cross each other more than once
