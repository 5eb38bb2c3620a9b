"""The strip that `--map` draws."""

import shutil
from collections.abc import Iterable

from hamstream.report import Range
from hamstream.units import format_size

_CLEAN, _CORRECTED, _LOST = ".", "+", "X"


def draw_map(size: int, mendable: Iterable[Range], lost: Iterable[Range], word: str) -> list[str]:
    """`word` is what the legend calls the `mendable` ranges."""
    width = min(max(shutil.get_terminal_size().columns - 2, 20), 100)
    scale, strip = max(size, 1), [_CLEAN] * width
    for mark, ranges in ((_CORRECTED, mendable), (_LOST, lost)):
        for offset, length in ranges:
            first = min(offset * width // scale, width - 1)
            stop = min(max(-(-(offset + length) * width // scale), first + 1), width)
            strip[first:stop] = mark * (stop - first)
    legend = f"{_CLEAN} clean   {_CORRECTED} {word}   {_LOST} lost"
    return [f"[{''.join(strip)}]", f" 0 to {format_size(size)}:   {legend}"]
