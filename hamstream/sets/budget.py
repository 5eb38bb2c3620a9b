"""Shares the work on a set among processes, within a limit on their memory."""

import mmap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

from hamstream.job import Advance, Job
from hamstream.sets import DEFAULT_MEMORY, LEAST_MEMORY
from hamstream.sets.format.blocks import BLOCK, blocks_in
from hamstream.sets.format.layout import Layout
from hamstream.system.processes import memory_allowed
from hamstream.system.workers import Work, run_in_order
from hamstream.units import format_size

_PROCESS = 36 << 20  # Python, this program and its smaller buffers
_CODE_PER_ROW = 600
_SHORTEST_PIECE = 256 << 10  # a spinning disk spends longer on seeking than on a shorter one
_LONG_PIECE = 4 << 20  # with these it takes a third longer than for one straight read
_WORTH_A_PROCESS = 4 << 20

Task = TypeVar("Task")
Found = TypeVar("Found")


class RowWindow(NamedTuple):
    """The same stretch of every row. One pass over the data takes one window."""

    start: int
    stop: int

    @property
    def width(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Budget:
    job: Job
    limit: int | None = None
    """The memory that the caller allows, if it has said."""
    shortest_piece: int = _SHORTEST_PIECE

    def __post_init__(self) -> None:
        if self.memory < LEAST_MEMORY:
            raise ValueError(f"memory must be at least {format_size(LEAST_MEMORY)}")

    @property
    def memory(self) -> int:
        return DEFAULT_MEMORY if self.limit is None else self.limit

    def for_long_pieces(self, layout: Layout, rows_held: int) -> "Budget":
        """Unless told otherwise, take up to a quarter of the machine to spare a disk its seeks."""
        windows, jobs = self.windows(layout, rows_held)
        if self.limit is not None or len(windows) == jobs:
            return self
        width = layout.shape.row_bytes
        piece = blocks_in(-(-width // max(width // _LONG_PIECE, 1))) * BLOCK
        needed = rows_held * piece + 3 * (_PROCESS + _CODE_PER_ROW * layout.data_rows)
        memory = max(min(needed * 8 // 7 + BLOCK, memory_allowed() // 4), self.memory)
        return Budget(self.job, memory, _LONG_PIECE)

    def begin(self, stage: str, total: int | None) -> Advance:
        return self.job.begin(stage, total)

    @property
    def scratch_memory(self) -> int:
        return self.memory // 8

    def jobs_for(self, size: int) -> int:
        most = self.memory * 3 // 4 // _PROCESS - 1
        return max(min(self.job.processes, size // _WORTH_A_PROCESS, most), 1)

    def windows(self, layout: Layout, rows_held: int) -> tuple[list[RowWindow], int]:
        """The windows, and how many can be worked on at once with `rows_held` in memory each."""
        if not (width := layout.shape.row_bytes):  # all the data is in the journal
            return [], 1
        blocks, process = blocks_in(width), _PROCESS + _CODE_PER_ROW * layout.data_rows
        for jobs in range(min(self.jobs_for(layout.data_bytes), blocks), 0, -1):
            room = self.memory - self.scratch_memory - process * (jobs + (jobs > 1))
            if jobs > 1 and room < self.memory // 4:
                continue
            widest = max(max(room, self.memory // 16) // (jobs * rows_held * BLOCK), 1)
            count = min(-(-blocks // (widest * jobs)) * jobs, blocks)
            is_one_pass = count == jobs and width < _LONG_PIECE
            if is_one_pass or blocks // count * BLOCK >= self.shortest_piece:
                break
        edges = [min(number * blocks // count * BLOCK, width) for number in range(count + 1)]
        return [RowWindow(*pair) for pair in pairwise(edges)], jobs

    def spread(
        self,
        tasks: Iterable[Task],
        work: Callable[[Task], Found],
        take: Callable[[Found], object],
        jobs: int,
        tick: Callable[[], object] | None = None,
    ) -> None:
        """Run `work` on each task in `jobs` processes, and `take` here on each result in turn."""

        def steps(task: Task) -> Work:
            yield work(task)

        def answer(found: Found) -> bool | None:
            return None if take(found) is False else True

        run_in_order(tasks, steps, answer, jobs, tick=tick)

    def sweep(
        self,
        doing: str,
        layout: Layout,
        rows_held: int,
        work: Callable[[RowWindow, Advance], Found],
        take: Callable[[Found], object] = lambda found: None,
        total: int | None = None,
    ) -> None:
        """Run `work` on every window. If `take` returns False, the rest are left out."""
        windows, jobs = self.windows(layout, rows_held)
        advance = self.begin(doing, total or layout.data_rows * layout.shape.row_bytes)
        if jobs == 1:
            return self.spread(windows, lambda window: work(window, advance), take, jobs)
        # A window can take minutes, so workers count in shared memory and this process shows it.
        done, shown = memoryview(mmap.mmap(-1, 8 * len(windows))).cast("Q"), 0

        def counted(number: int) -> Found:
            def count(amount: int) -> None:
                done[number] += amount

            return work(windows[number], count)

        def show() -> None:
            nonlocal shown
            amount = sum(done) - shown
            shown += amount
            advance(amount)

        self.spread(range(len(windows)), counted, take, jobs, show)
