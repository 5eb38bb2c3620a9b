"""A night with no change at 1,000,000 files, beside `find`. It needs 4 GiB for their blocks."""

import os
import random
from collections.abc import Iterator
from pathlib import Path

from benchmarks.living import files_opened
from benchmarks.timing import ROUNDS, Row, seconds, shell, verdict

_FILES = 1_000_000
_FIND = r"find tree -printf '%s %T@\n'"
_SYNC = "hamstream sync -q tree"


def run(size: int) -> Iterator[Row]:
    chance = random.Random(0)
    for album in range(_FILES // 100):
        os.makedirs(folder := f"tree/year{album // 100}/album{album}")
        for number in range(100 * album, 100 * album + 100):
            Path(folder, f"IMG_{number:07}.jpg").write_bytes(chance.randbytes(100))
    shell("hamstream protect -q --set tree && sync")
    yield _beside_find(f"a night with no change, {_FILES:,} files")
    shell(f"echo new > tree/new && rm tree/year0/album0/IMG_0000000.jpg && {_SYNC}")
    yield _beside_find("the same, with a journal")
    yield files_opened("the same")


def _beside_find(job: str) -> Row:
    turns = [(seconds(shell, _SYNC), seconds(shell, _FIND)) for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*turns, strict=True))
    measured = f"{ours:.2f} s, {ours / theirs:.1f} x the time of `find` ({theirs:.2f} s)"
    return job, measured, "3 x", verdict(ours <= 3 * theirs)
