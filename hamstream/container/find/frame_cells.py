"""The cells of one frame, as they arrived."""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from hamstream.container.find.scanner import Run
from hamstream.container.layout.cell import is_sound
from hamstream.container.layout.frame import Frame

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
