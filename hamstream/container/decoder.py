"""Follows the input from bytes to checked frames: find the cells, mend each frame, enter it."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hamstream.codec import Buffer
from hamstream.container.find.assembler import Assembler
from hamstream.container.find.frame_cells import FrameCells
from hamstream.container.find.not_cells import OPENING_SIZE, is_live, why_no_cells
from hamstream.container.ledger import Ledger
from hamstream.container.mend.restore import restore
from hamstream.container.mend.sidecar import ReadOriginal
from hamstream.container.outcome import Outcome
from hamstream.report import FormatError

if TYPE_CHECKING:
    from hamstream.container.live_replay import Replay

# Each feed is scanned whole before any frame is let go, so this bounds what is held at once.
_SLICE = 1 << 20


class FrameDecoder:
    """Takes bytes and gives outcomes, in order. Exhaust each iterator before the next call.

    Damage raises nothing: it shows in the outcomes and in `report`. With `single`, one stream is
    followed and all others are ignored, as datagrams need. With `original`, the input is a sidecar.
    """

    def __init__(self, *, single: bool = False, original: ReadOriginal | None = None) -> None:
        self._original = original
        self._assembler = Assembler(single=single or original is not None)
        self._ledger = Ledger()
        self.report = self._ledger.report
        self._opening: bytes | None = None if single or original else b""
        self._replay: Replay | None = None

    @property
    def position(self) -> int:
        """Where the input goes on."""
        return self._assembler.position

    @property
    def followed_bytes(self) -> int:
        """Bytes of the leading stream's cells so far. Junk, repeats and strangers add nothing."""
        leader = self._assembler.leader
        return leader.weight if leader else 0

    @property
    def may_finish(self) -> bool:
        """Whether that stream has reached its last few cells, with enough of its last frame."""
        return self._replay.has_ended if self._replay else self._assembler.may_finish

    def feed(self, data: Buffer) -> Iterator[Outcome]:
        view = memoryview(data).cast("B")
        if self._opening is not None:
            if len(self._opening) + len(view) < OPENING_SIZE:
                self._opening += view
                return
            yield from self._begin(bytes(view[:OPENING_SIZE]))
        if isinstance(data, bytes) and len(data) <= _SLICE:
            yield from self._scan(data)
        else:
            for at in range(0, len(view), _SLICE):
                yield from self._scan(bytes(view[at : at + _SLICE]))

    def finish(self) -> Iterator[Outcome]:
        """The input has ended. Raises FormatError if it held no stream."""
        yield from self._begin(b"")
        if self._replay:
            yield from self._replay.finish()
            return
        yield from self._restore(self._assembler.finish())
        if not (self._ledger.streams or self.report.truncated):
            raise FormatError(why_no_cells(self._assembler.sample))
        self.report.skipped_bytes = max(self._assembler.position - self._ledger.accounted, 0)

    def read(self, chunks: Iterable[Buffer]) -> Iterator[Outcome]:
        """Feed all that is left of the input, and finish."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def _begin(self, following: bytes) -> Iterator[Outcome]:
        """Choose between cells and a saved live stream, and pass on what waited for that."""
        opening, self._opening = self._opening, None
        if opening is None:
            return
        if is_live(opening + following):
            from hamstream.container.live_replay import Replay  # rarely needed, and slow to load

            self._replay = Replay()
            self.report = self._replay.report
        yield from self._scan(opening)

    def _scan(self, data: bytes) -> Iterator[Outcome]:
        return (
            self._replay.feed(data) if self._replay else self._restore(self._assembler.feed(data))
        )

    def _restore(self, frames: Iterable[FrameCells | None]) -> Iterator[Outcome]:
        for cells in frames:
            self._ledger.note(self._assembler.joins)
            if cells is None:
                self._ledger.end_stream()
            else:
                yield from self._ledger.gaps_before(cells.frame)
                yield self._ledger.enter(restore(cells, self._original))
        self._ledger.note(self._assembler.joins)
