"""One file that comes as a stream of cells, as `send --udp` sends a lone file."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.layout.cell import HEAD_SIZE, head_holds, read_head
from hamstream.container.layout.frame import MARKER
from hamstream.container.live import Mark, MarkKind
from hamstream.oneway.receive.events import Event, FileData, FileEnd, Incoming
from hamstream.report import FormatError

STRAGGLERS = 0.5
"""Seconds to wait for reordered cells, once the end has come."""

_FEW = 16
_LONGEST_ECHO = 256 << 10
_BEAT_SIZE = len(bytes(Mark(MarkKind.WAITING, 0)))


class CellPlace(NamedTuple):
    """The stream that a cell belongs to, and whether it is among the first or the last few."""

    stream: int
    opens: bool
    closes: bool


def place_of(datagram: bytes) -> CellPlace | None:
    """None unless it is a cell whose head is unharmed. Raises NewerFormatError."""
    head = datagram[:HEAD_SIZE]
    if len(head) < HEAD_SIZE or not head.startswith(MARKER) or not head_holds(head):
        return None
    try:
        frame, index = read_head(head)
    except ValueError:
        return None
    closes = frame.last and index >= max(frame.cells - _FEW, 8 * _FEW)
    return CellPlace(frame.stream, frame.number == 0 and index < _FEW, closes)


def is_beat(datagram: bytes) -> bool:
    """Whether a sender of cells is saying that it waits for its input."""
    mark = Mark.opening(datagram) if len(datagram) == _BEAT_SIZE else None
    return mark is not None and mark.kind is MarkKind.WAITING


class CellStream:
    """An `echo` may be no more than late copies of a stream that has just ended."""

    def __init__(self, sender: str, turn: int, now: float, *, echo: bool) -> None:
        self.sender, self.echo = sender, echo
        self.begun = self.heard = now
        self.is_over = self.has_closed = False
        self.held = 0
        self.file = Incoming(sender, turn)
        self._decoder = FrameDecoder(single=True)
        self._waiting: list[bytes] = []
        self.file.report = self._decoder.report

    def add(self, datagram: bytes) -> None:
        self._waiting.append(datagram)
        self.held += len(datagram)

    def poll(self, now: float) -> Iterator[Event]:
        followed = self._decoder.followed_bytes
        yield from self._decode()
        if self._decoder.followed_bytes != followed:
            self.heard = now
        elif self._decoder.may_finish and now - self.heard >= STRAGGLERS:
            yield from self.stop(None)

    def stop(self, why: str | None) -> Iterator[Event]:
        yield from self._decode()
        if self.is_over:
            return
        self.file.trouble = None if self._decoder.may_finish else why
        yield from self._deliver(self._decoder.finish() if self._decoder.position else ())
        self.file.report.truncated |= not self._decoder.position
        yield from self._end()

    def _decode(self) -> Iterator[Event]:
        if self._waiting and not self.is_over:
            data, self._waiting = b"".join(self._waiting), []
            yield from self._deliver(self._decoder.feed(data))

    def _deliver(self, outcomes: Iterable[Outcome]) -> Iterator[Event]:
        try:
            for outcome in outcomes:
                if frame := outcome.frame:  # repeats and junk are not kept, so they drop out here
                    self.held = min(max(self.held - frame.size, 0), 2 * frame.size)
                if not self.file.is_lost:
                    self.echo = False
                    yield FileData(self.file, outcome.offset, memoryview(outcome.data))
        except FormatError as error:
            self.file.report.truncated, self.file.trouble = True, str(error)
            yield from self._end()

    def _end(self) -> Iterator[Event]:
        was_over, self.is_over = self.is_over, True
        is_echo = self.echo and self.file.is_lost and self._decoder.position <= _LONGEST_ECHO
        if not was_over and not is_echo:
            yield FileEnd(self.file)
