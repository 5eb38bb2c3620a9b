"""The cells of one frame, as they arrived."""

from hamstream.container.find.scanner import Run
from hamstream.container.layout.cell import Cell, is_sound
from hamstream.container.layout.frame import Frame


class Gathered:
    def __init__(self, run: Run) -> None:
        self.frame: Frame = run.frame
        self.cells: dict[int, Cell] = {}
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
        self._latest = -1
        self._evidence = 0

    @property
    def is_complete(self) -> bool:
        return len(self.cells) == self.frame.cells

    @property
    def is_viable(self) -> bool:
        """Whether enough has arrived that a repair could succeed."""
        return len(self.cells) >= (1 if self.frame.sidecar else self.frame.area_cells)

    @property
    def is_real(self) -> bool:
        """Heavy noise now and then forges one head that holds; never two, or a whole cell."""
        return self._evidence >= 2

    @property
    def size(self) -> int:
        return len(self.cells) * self.frame.cell_size

    def holds_sound(self, index: int) -> bool:
        return index in self.cells and is_sound(self.frame, index, self.cells[index])

    def add(self, run: Run) -> int:
        """Take the cells that are new, or better than the ones held; return how many were new."""
        before, indices = len(self.cells), range(run.first, run.first + len(run.cells))
        arrived = dict(zip(indices, run.cells, strict=True))
        for index in arrived.keys() & self.cells.keys():
            if self.holds_sound(index) or not is_sound(self.frame, index, arrived[index]):
                del arrived[index]
        self._evidence += run.exact
        if not arrived:
            return 0
        self.cells.update(arrived)
        self.heads_hit += len(run.cells) - run.exact
        self._evidence += not self.is_real and self.holds_sound(run.first)
        if (run.origin - self.origin) % self.frame.cell_size:
            self.torn.add(self._latest)
        self.in_step &= run.origin == self.origin
        self.origin, self._latest = run.origin, indices[-1]
        self.highest = max(self.highest, self._latest)
        self.span = min(self.span[0], run.position), run.stop
        return len(self.cells) - before
