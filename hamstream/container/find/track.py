"""The cells of one stream, gathered into frames that are let go in order."""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from hamstream.container.cell import is_sound
from hamstream.container.find.scanner import Run
from hamstream.container.frame import Frame

# A header can claim a huge frame, so a block is made only once a cell in this many has arrived.
_WORTH_A_BLOCK = 16


class FrameCells:
    """The payloads are kept in their places in one block, where they can be mended."""

    def __init__(self, run: Run) -> None:
        self.frame: Frame = run.frame
        self.headers: dict[int, tuple[bytes, int]] = {}
        """The head and checksum of each cell that has arrived."""
        self.torn: set[int] = set()
        """Cells after which the input slipped: damage there has shifted bytes, not flipped them."""
        self.origin = run.origin
        """Where the stream began in the input, going by the latest cells."""
        self.in_step = True
        """Whether every cell agrees on `origin`."""
        self.span = run.position, run.stop
        self.misplaced = 0
        self.heads_hit = 0
        self.highest = -1
        self.has_rival = False
        """Another version of this frame was met as well, and neither was clearly the stray."""
        self.contested = False
        """Another version of this frame was met as well, however little of it."""
        self.other_endings: list[FrameCells] = []
        """Versions of this last frame that could be repaired too."""
        self._loose: dict[int, bytes] = {}
        self._block = bytearray()
        self._latest = -1
        self._evidence = 0

    @property
    def is_complete(self) -> bool:
        return len(self.headers) == self.frame.cells

    @property
    def is_viable(self) -> bool:
        """Whether enough has arrived that a repair could succeed."""
        return len(self.headers) >= (1 if self.frame.sidecar else self.frame.area_cells)

    @property
    def is_real(self) -> bool:
        """Heavy noise now and then forges one head that holds; never two, or a whole cell."""
        return self._evidence >= 2

    @property
    def size(self) -> int:
        return len(self.headers) * self.frame.cell_size

    def holds_sound(self, index: int) -> bool:
        if index not in self.headers:
            return False
        return is_sound(self.frame, index, self.headers[index][1], self.payload(index))

    def payload(self, index: int) -> bytes:
        return self._loose.get(index) or bytes(self._block[self._place(index, index + 1)])

    def payloads(self) -> list[memoryview]:
        """The parts of `block()`, by index."""
        view, size = memoryview(self.block())[self._place(0, self.frame.cells)], self.frame.payload
        return [view[at : at + size] for at in range(0, len(view), size)]

    def block(self) -> bytearray:
        """The padding, then the payloads by index, with zeros for those that have not arrived."""
        self._block = self._block or bytearray(self._place(0, self.frame.cells).stop)
        for first, stop in stretches(sorted(self._loose)):
            joined = b"".join(map(self._loose.pop, range(first, stop)))
            memoryview(self._block)[self._place(first, stop)] = joined
        return self._block

    def add(self, run: Run) -> int:
        """Take the cells that are new, or better than the ones held; return how many were new."""
        before, indices = len(self.headers), range(run.first, run.first + len(run.cells))
        arrived = dict(zip(indices, run.cells, strict=True))
        for index in arrived.keys() & self.headers.keys():
            if self.holds_sound(index) or not is_sound(self.frame, index, *arrived[index][1:]):
                del arrived[index]
        self._evidence += run.exact
        if not arrived:
            return 0
        self.headers.update(zip(arrived, map(itemgetter(0, 1), arrived.values()), strict=True))
        self._loose.update(zip(arrived, map(itemgetter(2), arrived.values()), strict=True))
        if self.size >= self.frame.size // _WORTH_A_BLOCK:
            self.block()
        self.heads_hit += len(run.cells) - run.exact
        self._evidence += not self.is_real and self.holds_sound(run.first)
        if (run.origin - self.origin) % self.frame.cell_size:
            self.torn.add(self._latest)
        self.in_step &= run.origin == self.origin
        self.origin, self._latest = run.origin, indices[-1]
        self.highest = max(self.highest, self._latest)
        self.span = min(self.span[0], run.position), run.stop
        return len(self.headers) - before

    def _place(self, first: int, stop: int) -> slice:
        padding, size = self.frame.padding_cells, self.frame.payload
        return slice((padding + first) * size, (padding + stop) * size)


def stretches(starts: Iterable[int], size: int = 1) -> Iterator[tuple[int, int]]:
    """The start and stop of each unbroken row of pieces of this size."""
    first = stop = -1
    for start in starts:
        if start != stop:
            if first >= 0:
                yield first, stop
            first = start
        stop = start + size
    if first >= 0:
        yield first, stop


_MOST_OPEN_FRAMES = 12
_LONGEST_WAIT = 16 << 20


class Track:
    def __init__(self, stream: int, position: int, origin: int) -> None:
        self.stream = stream
        self.first = self.reach = position
        """The part of the input over which this stream was seen to advance."""
        self.first_origin = self.origin = origin
        self.earliest = position - origin, origin
        """How far into the stream its earliest cell so far belongs, and that cell's `origin`."""
        self.weight = 0
        """Bytes of cells taken so far."""
        self.started = False
        self.ended: Frame | None = None
        """The last frame, once it has been let go."""
        self.is_real = False
        """Whether its cells are more than noise could forge."""
        self.next_start = 0
        self._has_gone_back = False
        self._open: dict[bytes, FrameCells] = {}
        self._cursor = self._last_added = self._cell_size = self._released_to = 0

    @property
    def is_viable(self) -> bool:
        return any(cells.is_viable for cells in self._open.values())

    @property
    def is_backed_up(self) -> bool:
        """Whether whole frames are piling up, so that it must soon be let go or lose some."""
        return sum(cells.is_complete for cells in self._open.values()) >= 4

    @property
    def closing(self) -> FrameCells | None:
        """The last frame, while it is still open."""
        frames = [cells for cells in self._open.values() if cells.frame.last]
        return max(frames, key=lambda cells: cells.size, default=None)

    @property
    def length(self) -> int | None:
        """The stored size of the whole stream, once the last frame has told it."""
        last = self.ended or (closing.frame if (closing := self.closing) else None)
        return last.position + last.size if last else None

    @property
    def end(self) -> int:
        """Where the stream should end in the input, once its length is known."""
        return self.origin + (self.length or 0)

    def encloses(self, other: "Track") -> bool:
        """Whether `other` began before the latest cell of this stream, and ended by its end."""
        return other.first < self.reach - self._cell_size and other.reach <= self.reach

    def leaps_over(self, other: "Track") -> bool:
        """Whether it encloses `other` only through cells of its own that lie far out of place."""
        if not (self.length and other.is_real):
            return False
        # Our first or last cells stand where its own should be, and the rest lie beyond it.
        shares_an_end = other.first_origin <= self.first or other.end >= self.end
        if (
            shares_an_end
            and other.is_viable
            and 2 * (self.origin - self.first_origin) > other.weight
        ):
            return True
        gap = range(self.first_origin + self.length, self.origin)
        is_in_gap = bool(gap) and gap.start < other.reach and other.first < gap.stop
        # What is merely put into a stream costs it one cell, and repeats none.
        has_holes = self.weight + 2 * self._cell_size < self.length
        is_weighty = other.is_viable or other.weight > self.weight
        return is_in_gap and (self._has_gone_back or (has_holes and is_weighty))

    def holds_nothing_before(self, position: int) -> bool:
        return all(cells.span[0] >= position for cells in self._open.values())

    def restart_after(self, frame: Frame, origin: int) -> None:
        """Let go of all that is held, as if this frame had just arrived whole."""
        self._open.clear()
        self.started, self.next_start, self.origin = True, frame.end, origin
        self.ended = frame if frame.last else None
        self._cursor = self.weight = frame.position + frame.size
        self.reach = origin + self._cursor

    def holds_an_end(self) -> bool:
        """Whether the very first or the very last cell of the stream is here."""
        return any(
            (cells.frame.number == 0 and cells.holds_sound(0))
            or (cells.frame.last and cells.holds_sound(cells.frame.cells - 1))
            for cells in self._open.values()
        )

    def has_seen(self, run: Run) -> bool:
        if self.ended or run.frame.start < self.next_start:
            return True
        cells = self._open.get(run.frame.descriptor)
        indices = range(run.first, run.first + max(len(run.cells), 1))
        return cells is not None and not cells.headers.keys().isdisjoint(indices)

    def lies_ahead_of(self, run: Run) -> bool:
        """Whether the latest cell taken belongs further into the stream than `run` begins."""
        return run.position - run.origin < self._cursor

    def add(self, run: Run) -> bool:
        """Take a run; say whether it carried the stream forward."""
        frame = run.frame
        if self.ended or frame.start < self.next_start:
            return False
        cells = self._open.get(frame.descriptor) or self._open_frame(run)
        added = cells.add(run) * frame.cell_size
        if not added:
            return False
        self.weight, self._cell_size = self.weight + added, frame.cell_size
        self.is_real |= cells.is_real
        self.earliest = min(self.earliest, (run.position - run.origin, run.origin))
        in_order = run.position - run.origin >= self._cursor
        self._has_gone_back |= not in_order
        cells.misplaced += 0 if in_order else added
        # Of two runs that are out of order, the shorter is the likelier stray.
        if advanced := in_order or added >= self._last_added:
            self.reach, self.origin = run.stop, run.origin
        self._cursor, self._last_added = run.stop - run.origin, added
        return advanced

    def ripe(self, *, final: bool = False) -> FrameCells | None:
        """The next frame, if it is complete, or a frame's worth of later cells has passed it."""
        frames = [cells for cells in self._open.values() if cells.is_real]
        if final and not frames and not self.next_start:
            frames = list(self._open.values())
        if not frames:
            return None
        lowest = min(frames, key=lambda cells: (cells.frame.start, -cells.size))
        if final or (lowest.is_complete and lowest.frame.start == self.next_start):
            return lowest
        # Later cells that came before it were misdirected, and say nothing.
        since = lowest.span[0] + lowest.frame.cell_size
        later = sum(other.size for other in frames if other is not lowest and other.span[1] > since)
        frame = lowest.frame
        wait = max(frame.stride, frame.size)
        if frame.cells - len(lowest.headers) <= frame.code.checks * frame.row_cells:
            wait = min(wait, _LONGEST_WAIT)  # parity should do, and two huge frames are too many
        return lowest if later >= wait else None

    def release(self, *, final: bool = False) -> Iterator[FrameCells]:
        while cells := self.ripe(final=final):
            frame = cells.frame
            del self._open[frame.descriptor]
            is_few = 4 * cells.size < frame.size and not cells.is_viable
            if is_few and cells.span[1] <= self._released_to:
                continue  # they came too early, and may be those of another version
            for other in list(self._open.values()):
                if frame.last or other.frame.start < frame.end:
                    del self._open[other.frame.descriptor]
                    cells.has_rival |= 2 * other.size > cells.size
                    cells.contested |= other.is_real and other.frame.start == frame.start
                    if frame.last and other.frame.last and other.is_viable:
                        cells.other_endings.append(other)
            self.next_start, self.ended = frame.end, frame if frame.last else None
            self._released_to = cells.span[1]
            yield cells

    def _open_frame(self, run: Run) -> FrameCells:
        if len(self._open) == _MOST_OPEN_FRAMES:
            farthest = max(self._open.values(), key=lambda held: (held.frame.start, -held.size))
            del self._open[farthest.frame.descriptor]
        cells = self._open[run.frame.descriptor] = FrameCells(run)
        return cells
