"""What the user asks of a stream, the frames that deliver it, and what those promise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from hamstream.codec import CROSSED_CODES, Code
from hamstream.container.frame import HEADER_SIZE, MAX_END, TRAILER_SIZE, Frame, ceiling
from hamstream.report import HamstreamError
from hamstream.units import format_size

DEFAULT_OVERHEAD = 15.0
SECTOR = 4096
DATAGRAM = 1232
MAX_BURST = 8 << 20

_CROSSED = [CROSSED_CODES[rows] for rows in (256, 128, 64, 32)]
_DEFAULT_CODE = _CROSSED[1]
_FRAME_CELLS = 2048
_DATAGRAM_FRAME_CELLS = 4096  # losses come in runs there, and a deeper frame evens them out
_MOST_FRAME_CELLS = 33_000
_FEWEST_CELLS = 64  # so that some header gets through heavy noise untouched
# A last frame longer than the others can meet two runs that come a frame apart. With this many
# cells in a row, the default code rebuilds both.
_TWO_RUN_CELLS = 23


@dataclass(frozen=True)
class Options:
    """Raises ValueError, with a line fit to show, for a choice that cannot be met."""

    overhead: float | None = None
    code: tuple[int, int] | None = None
    burst: int = 0
    sidecar: bool = False
    datagram: bool = False

    def __post_init__(self) -> None:
        if self.code:  # any pair will do, but only a tuple can be hashed
            object.__setattr__(self, "code", (self.code[0], self.code[1]))
        if self.overhead is not None and self.code is not None:
            raise ValueError("choose an overhead or a code, not both")
        most_cells = _MOST_FRAME_CELLS // self.row_code.rows * self.row_code.checks
        limit = min(MAX_BURST, (most_cells - 1) * self._unit(self._full_payload))
        if not 0 <= self.burst <= limit:
            raise ValueError(f"a burst must be from 0 to {format_size(limit)} with this code")

    @cached_property
    def row_code(self) -> Code:
        if self.code is not None:
            return plain_code(*self.code)
        return crossed_code(DEFAULT_OVERHEAD if self.overhead is None else self.overhead)

    @property
    def chosen_code(self) -> Code | None:
        """The code, if one was asked for. With none, a link follows the line."""
        return None if self.overhead is None and self.code is None else self.row_code

    @cached_property
    def full(self) -> Frame:
        """The shape of every frame but the last."""
        cells = _DATAGRAM_FRAME_CELLS if self.datagram else _FRAME_CELLS
        depth = max(cells // self.row_code.rows, self._burst_depth(self.row_code))
        return Frame(self.row_code, self._full_payload, depth, 0, sidecar=self.sidecar)

    def frame(self, end: int, *, last: bool) -> Frame:
        """The frame whose data ends at `end`, not yet stamped."""
        if end > MAX_END:
            raise HamstreamError("the data is longer than a stream can be, 256 TiB")
        frame = replace(self.full, end=end, last=last)
        if not last:
            return frame
        if end < frame.capacity:
            return _only_frame(self, end)
        if frame.code == _DEFAULT_CODE and not (self.burst or self.sidecar or self.datagram):
            return _with_spare(frame)
        return frame

    @property
    def _full_payload(self) -> int:
        if self.sidecar:
            return SECTOR
        return (DATAGRAM if self.datagram else SECTOR) - HEADER_SIZE

    def _unit(self, payload: int) -> int:
        """How much of a damaged run one cell accounts for."""
        return payload if self.sidecar else payload + HEADER_SIZE

    def _burst_depth(self, code: Code) -> int:
        touched = ceiling(self.burst, self._unit(self._full_payload)) + 1
        return ceiling(touched, code.checks)

    def _fitted(self, code: Code, end: int, *, shrink: bool) -> Frame:
        """The smallest frame of this code that holds a whole stream and keeps the burst."""
        depth = max(
            ceiling(_FEWEST_CELLS, code.rows),
            self._burst_depth(code),
            self.full.depth if self.datagram else 1,
            end // (code.data_rows * self._full_payload),
        )
        frame = Frame(code, self._full_payload, depth, end, last=True, sidecar=self.sidecar)
        while frame.capacity <= end:
            frame = replace(frame, depth=frame.depth + 1)
        if not shrink:
            return frame
        for_burst = ceiling(self.burst, code.checks * frame.depth - 1) - self._unit(0)
        payload = max(ceiling(end + TRAILER_SIZE, code.data_rows * frame.depth), for_burst, 4)
        if not self.sidecar:
            return replace(frame, payload=max(payload, 16 * self.datagram))
        # Powers of two line up with the file's sectors.
        sizes = (replace(frame, payload=1 << bits) for bits in range(6, 13))
        return next(fit for fit in sizes if fit.payload >= for_burst and fit.capacity > end)


def crossed_code(overhead: float) -> Code:
    """The strongest crossed code whose parity is at most `overhead` percent of the data."""
    fitting = [code for code in _CROSSED if _percent(code) <= overhead]
    if not fitting:
        raise ValueError(f"the smallest overhead is {_percent(_CROSSED[0])}%, not {overhead:g}%")
    return fitting[-1]


def plain_code(length: int, data_bits: int) -> Code:
    code = Code(data_bits, crossed=False)
    if code.rows != length:
        raise ValueError(
            f"{length},{data_bits} is not an extended Hamming code;"
            f" with {data_bits} data bits that is {code.rows},{data_bits}"
        )
    return code


def _percent(code: Code) -> float:
    return round(100 * code.parity_rows / code.data_rows, 1)


@lru_cache(maxsize=256)
def _only_frame(options: Options, end: int) -> Frame:
    """A small stream spends its allowance on a stronger code, or else on sector-sized cells."""
    code = options.row_code
    if options.datagram:
        return options._fitted(code, end, shrink=True)
    allowed = _allowance(code, end) - end * options.sidecar
    stronger = _CROSSED[: _CROSSED.index(code) : -1] if code.crossed else []
    choices = [(other, True) for other in stronger]
    if end > 16 * SECTOR:
        choices.append((code, False))
    for choice, shrink in choices:
        if (frame := options._fitted(choice, end, shrink=shrink)).size <= allowed:
            return frame
    return options._fitted(code, end, shrink=True)


def _with_spare(frame: Frame) -> Frame:
    """Give a long last frame the parity for a second run, as far as the allowance goes."""
    allowed = _allowance(frame.code, frame.end) - frame.position
    if frame.row_cells > frame.depth + 1:
        for spare in range(_TWO_RUN_CELLS - frame.row_cells, 0, -1):
            if (wider := replace(frame, spare=spare)).size <= allowed:
                return wider
    return frame


def _allowance(code: Code, size: int) -> float:
    """The most that `size` bytes may grow to, where there is a choice."""
    ratio = code.rows / code.data_rows
    return (ratio + 0.0121) * size if size >= 64 << 20 else (ratio + 0.055) * size + SECTOR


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


def stored_size(size: int | None, options: Options) -> int | None:
    """How long data of this size becomes, if its size is known."""
    if size is None:
        return None
    last = options.frame(size, last=True)
    return last.position + last.size
