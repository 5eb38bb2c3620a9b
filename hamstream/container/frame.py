"""A frame's description, as every one of its cells repeats it, and the sizes that follow."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from hamstream.codec import Code
from hamstream.report import NewerFormatError

VERSION = 1
MARKER = b"\xc8\n\r\n"  # a text-mode transfer cannot leave this alone
DESCRIPTOR_SIZE = 23
HEADER_SIZE = 32
TRAILER_SIZE = 32
SECTOR_CHECK_SIZE = 4
MAX_FRAME_SIZE = 288 << 20
MAX_END = (1 << 48) - 1

_LAST, _CROSSED, _SIDECAR, _RESERVED = 1, 2, 4, 8


@dataclass(frozen=True)
class Frame:
    """One block of the row engine, cut into cells.

    The block is some cells of padding that are not stored, the data area, then the parity.
    """

    code: Code
    payload: int
    """Bytes of the block in each cell."""
    depth: int
    """Cells in a row of every frame but the last."""
    end: int
    """Where this frame's data ends in the original."""
    last: bool = False
    sidecar: bool = False
    spare: int = 0
    """Cells in a row beyond those that the data needs, which buy more parity."""
    stream: int = 0
    tag: int = 0

    @cached_property
    def descriptor(self) -> bytes:
        flags = self.last * _LAST | self.code.crossed * _CROSSED | self.sidecar * _SIDECAR
        return b"".join(
            (
                MARKER,
                bytes([VERSION << 4 | flags]),
                (self.code.data_rows << 13 | self.depth).to_bytes(3),
                (self.spare << 12 | self.payload - 1).to_bytes(2),
                self.end.to_bytes(6),
                self.stream.to_bytes(4),
                self.tag.to_bytes(3),
            )
        )

    @cached_property
    def capacity(self) -> int:
        """Bytes of data in every frame but the last, which holds less than twice as many."""
        cells = self.code.data_rows * self.depth
        if self.sidecar:
            return (cells - 2 * self._note_cells(cells)) * self.payload
        return cells * self.payload - TRAILER_SIZE

    @cached_property
    def number(self) -> int:
        return max(self.end // self.capacity - 1, 0)

    @cached_property
    def start(self) -> int:
        return self.number * self.capacity

    @cached_property
    def length(self) -> int:
        return self.end - self.start

    @cached_property
    def sectors(self) -> int:
        """Cells that hold any data."""
        return ceiling(self.length, self.payload)

    @cached_property
    def note_cells(self) -> int:
        """In a sidecar, the cells of checksums and trailer on each side of the data."""
        return self._note_cells(self.sectors) if self.sidecar else 0

    @cached_property
    def area_cells(self) -> int:
        if self.sidecar:
            return self.sectors + 2 * self.note_cells
        return ceiling(self.length + TRAILER_SIZE, self.payload)

    @cached_property
    def row_cells(self) -> int:
        return max(self.depth, ceiling(self.area_cells, self.code.data_rows)) + self.spare

    @cached_property
    def width(self) -> int:
        return self.row_cells * self.payload

    @cached_property
    def padding_cells(self) -> int:
        """Zero cells before the data area, which fill its first row."""
        return -self.area_cells % self.row_cells

    @cached_property
    def block_cells(self) -> int:
        return self.padding_cells + self.area_cells + self.code.parity_rows * self.row_cells

    @cached_property
    def block_size(self) -> int:
        return self.block_cells * self.payload

    @cached_property
    def cells(self) -> int:
        """Cells that are stored."""
        return self.block_cells - self.padding_cells - (self.sectors if self.sidecar else 0)

    @cached_property
    def cell_size(self) -> int:
        return HEADER_SIZE + self.payload

    @cached_property
    def size(self) -> int:
        return self.cells * self.cell_size

    @cached_property
    def stride(self) -> int:
        """The stored size of every frame but the last."""
        return Frame(self.code, self.payload, self.depth, self.capacity, sidecar=self.sidecar).size

    @cached_property
    def position(self) -> int:
        """Where this frame's first cell lies in an undamaged stream."""
        return self.number * self.stride if self.number else 0

    @cached_property
    def data_slice(self) -> slice:
        """Where the data lies in the block."""
        first = (self.padding_cells + self.note_cells) * self.payload
        return slice(first, first + self.length)

    @cached_property
    def area_end(self) -> int:
        """Where the trailer ends in the block, and the parity begins."""
        return (self.padding_cells + self.area_cells) * self.payload

    def places(self) -> list[int]:
        """Where each stored cell's payload starts in the block."""
        starts = range(self.padding_cells * self.payload, self.block_size)
        cells = starts[:: self.payload]
        if not self.sidecar:
            return list(cells)
        # The two copies of the notes end up as far apart as they can be.
        return [*cells[self.note_cells + self.sectors :], *cells[: self.note_cells]]

    def is_possible(self) -> bool:
        """Whether the sizes make sense, and are small enough to allocate."""
        return (
            self.depth > 0
            and self.capacity > 0
            and (self.last or (self.length == self.capacity and not self.spare))
            and self.code.rows * self.row_cells * self.cell_size <= MAX_FRAME_SIZE
            and self.block_cells < 1 << 17
            and (not self.code.crossed or 8 * self.width >= self.code.rows)
            and (not self.sidecar or self.payload >= TRAILER_SIZE)
        )

    def _note_cells(self, sectors: int) -> int:
        return ceiling(sectors * SECTOR_CHECK_SIZE + TRAILER_SIZE, self.payload)


@lru_cache(maxsize=64)
def read_descriptor(descriptor: bytes) -> Frame:
    """The frame described. Raises ValueError if there can be none, or NewerFormatError."""
    version, flags = divmod(descriptor[4], 16)
    if version > VERSION or (version == VERSION and flags & _RESERVED):
        raise NewerFormatError
    data_rows, depth = divmod(int.from_bytes(descriptor[5:8]), 1 << 13)
    spare, payload = divmod(int.from_bytes(descriptor[8:10]), 1 << 12)
    frame = Frame(
        Code(data_rows, bool(flags & _CROSSED)),
        payload + 1,
        depth,
        end=int.from_bytes(descriptor[10:16]),
        last=bool(flags & _LAST),
        sidecar=bool(flags & _SIDECAR),
        spare=spare,
        stream=int.from_bytes(descriptor[16:20]),
        tag=int.from_bytes(descriptor[20:23]),
    )
    if version != VERSION or not frame.is_possible():
        raise ValueError("no such frame")
    return frame


def ceiling(amount: int, unit: int) -> int:
    return -(-amount // unit)
