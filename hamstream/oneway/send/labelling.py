"""Cuts a stream of cells into datagrams, with its name among them."""

from collections.abc import Iterator

from hamstream.container.layout.cell import HEAD_SIZE, read_head
from hamstream.oneway.send.packing import label
from hamstream.oneway.wire.payloads import FileAttributes

_PLACES, _COPIES = 10, 4  # in each frame


class Labeller:
    """Even an empty `name` is sent: its label tells this stream from one with the same bytes."""

    def __init__(self, session: int, name: bytes, stamp: FileAttributes | None) -> None:
        self._session, self._name, self._stamp = session, name, stamp

    def datagrams(self, cells: bytes) -> Iterator[bytes]:
        """One frame. Labels come in clumps, as each costs an older receiver a search for cells."""
        frame = read_head(cells[:HEAD_SIZE])[0]
        clump = [label(self._session, frame.stream, self._name, self._stamp)] * _COPIES
        size, every = frame.cell_size, -(-frame.cells // _PLACES)
        for index in range(frame.cells):
            if index % every == 0:
                yield from clump
            yield cells[index * size : (index + 1) * size]
