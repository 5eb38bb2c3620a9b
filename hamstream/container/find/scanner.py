"""Finds cells in a stream of bytes, whatever lies between them, in linear time."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import compress, count
from operator import ne
from typing import NamedTuple

from hamstream.container.cell import (
    HEAD_SIZE,
    Cell,
    head_holds,
    head_of,
    heads,
    is_near,
    is_sound,
    read_cells,
    read_head,
    read_heads,
)
from hamstream.container.frame import MARKER, Frame
from hamstream.report import FormatError, NewerFormatError

SAMPLE_SIZE = 64 << 10
OPENING_SIZE = 64
MIXED_KINDS = "a live stream and an ordinary one are joined here; recover each by itself"

# The marker and a version nibble, after line ends were rewritten or high bits were lost.
_MANGLED = re.compile(rb"(\xc8|H|\?|\xc3\x88|\xef\xbf\xbd|)[\r\n]{2,6}[\x10-\x17]")


def is_live(opening: bytes) -> bool:
    """Whether input that opens with these bytes is a live stream."""
    if not opening or opening.startswith(MARKER):
        return False
    from hamstream.container.live import starts_live  # rarely needed, and slow to load

    return starts_live(opening)


def why_no_cells(sample: bytes) -> str:
    """The cause, going by the first bytes of the input."""
    if not sample:
        return "not a hamstream: it is empty"
    if is_live(sample):
        return "a live stream, which has no fixed shape; recover reads it"
    text = sample.decode("utf-16", "ignore").encode() if sample[:2] == b"\xff\xfe" else sample
    if (found := _MANGLED.match(text.removeprefix(b"\xef\xbb\xbf"))) and text.count(found[0]) > 2:
        change = "its line ends were rewritten" if found[1] == b"\xc8" else "it was re-encoded"
        return f"mangled by a text-mode transfer ({change}); copy it again in binary mode"
    return "not a hamstream, or damaged beyond recognition"


# How far back a footing may claim cells whose own heads were hit.
_LOOK_BACK = 512 << 10


class Run(NamedTuple):
    """Cells of one frame that follow each other. A cell cut short by the end is a run of none."""

    frame: Frame
    first: int
    position: int
    cells: list[Cell]
    exact: int
    """How many heads arrived untouched."""

    @property
    def stop(self) -> int:
        return self.position + len(self.cells) * self.frame.cell_size

    @property
    def origin(self) -> int:
        """Where the stream began in the input, if this run is in its place."""
        return self.position - self.first * self.frame.cell_size - self.frame.position


class CellScanner:
    """Once in step it knows what the next head should be, and accepts a near match."""

    def __init__(self, position: int = 0) -> None:
        self.position = position
        """Where the input fed so far ends."""
        self.cut_head: int | None = None
        """Where a head starts that follows a frame and is cut short by the end of the input."""
        self._buffer, self._base = b"", position
        self._waiting: list[bytes] = []
        self._expected: tuple[Frame, int] | None = None
        self._claimed = position  # the end of the last cell, where an expected one would start
        self._floor = position  # no new cell starts before this
        self._searched = position
        self._stream: int | None = None
        self._newer_heads = 0
        self._after_last = False

    def feed(self, data: bytes) -> Iterator[Run]:
        self.position += len(data)
        self._waiting.append(data)
        # Joining copies what is kept, so wait for enough to make that worth it.
        if 32 * (self.position - self._base - len(self._buffer)) >= len(self._buffer):
            yield from self._scan(final=False)

    def finish(self) -> Iterator[Run]:
        yield from self._scan(final=True)
        if self._expected is None and 0 < self.position - self._claimed < HEAD_SIZE:
            rest = self._buffer[self._claimed - self._base :]
            self.cut_head = self._claimed if MARKER.startswith(rest[: len(MARKER)]) else None
        self._refuse_newer(least=2 if self._stream is not None else 1)

    def _scan(self, *, final: bool) -> Iterator[Run]:
        self._buffer = b"".join([self._buffer, *self._waiting] if self._buffer else self._waiting)
        self._waiting.clear()
        while True:
            if self._expected is not None:
                frame, index = self._expected
                if self.position - self._claimed < frame.cell_size and not final:
                    break
                run = self._follow(frame, index, self._claimed)
                if run.cells:
                    yield self._claim(run)
                    continue
                self._expected = None
            if self._after_last and self.position - self._claimed >= OPENING_SIZE:
                self._after_last, start = False, self._claimed - self._base
                if is_live(self._buffer[start : start + OPENING_SIZE]):
                    raise FormatError(MIXED_KINDS)
            found = self._search()
            if found is None:
                break
            frame, index, at = found
            if self.position - at < frame.cell_size:
                if not final:
                    break
                yield Run(frame, index, at, [], 1)
                self._searched = at + 1
                continue
            yield from self._look_back(frame, index, at)
            yield self._claim(self._follow(frame, index, at))
        keep = max(self._floor, self._searched - _LOOK_BACK)
        self._buffer, self._base = self._buffer[keep - self._base :], keep

    def _follow(self, frame: Frame, first: int, at: int, stop: int | None = None) -> Run:
        """The cells from `at` on, for as long as their heads are the ones expected."""
        size, start = frame.cell_size, at - self._base
        taken = min((self.position - at) // size, (stop or frame.cells) - first)
        view, hit = memoryview(self._buffer)[start : start + taken * size], 0
        differing = compress(count(), map(ne, read_heads(frame, view), heads(frame, first)))
        for index in differing:
            head = bytes(view[index * size : index * size + HEAD_SIZE])
            if not is_near(head, head_of(frame, first + index)):
                taken = index
                break
            hit += 1
        return Run(frame, first, at, read_cells(frame, view[: taken * size]), taken - hit)

    def _claim(self, run: Run) -> Run:
        frame, following = run.frame, run.first + len(run.cells)
        if frame.stream != self._stream:
            self._refuse_newer(least=2)
        self._stream, self._newer_heads = frame.stream, 0
        self._expected = (frame, following) if following < frame.cells else None
        self._after_last = frame.last and self._expected is None
        self._claimed = self._floor = run.stop
        if not is_sound(frame, following - 1, *run.cells[-1][1:]):
            self._floor -= frame.cell_size - 1  # if it lost bytes, the next cell starts inside it
        self._searched = self._floor
        return run

    def _search(self) -> tuple[Frame, int, int] | None:
        """The frame, index and position of the next head that holds."""
        buffer, base = self._buffer, self._base
        limit = max(len(buffer) - HEAD_SIZE + len(MARKER), 0)
        while (at := buffer.find(MARKER, self._searched - base, limit)) >= 0:
            self._searched = base + at
            head = buffer[at : at + HEAD_SIZE]
            if head_holds(head):
                try:
                    return *read_head(head), base + at
                except NewerFormatError:
                    self._newer_heads += 1
                except ValueError:
                    pass
            self._searched += 1
        self._searched = max(self._searched, self.position - HEAD_SIZE + 1)
        return None

    def _look_back(self, frame: Frame, index: int, at: int) -> Iterator[Run]:
        """The cells before a footing that the search passed over because their heads were hit."""
        size = frame.cell_size
        behind = min(index, (at - max(self._floor, at - _LOOK_BACK)) // size)
        while behind > 0:
            run = self._follow(frame, index - behind, at - behind * size, stop=index)
            if run.cells:
                yield run
            behind -= len(run.cells) + 1

    def _refuse_newer(self, least: int) -> None:
        if self._newer_heads >= least:
            raise NewerFormatError(
                "written in a newer format than this hamstream reads; upgrade it"
            )


def runs_in(chunks: Iterable[bytes], position: int) -> Iterator[Run]:
    """The runs in a part of the input that starts at `position`."""
    scanner = CellScanner(position)
    with suppress(FormatError):  # whether a newer format matters takes the whole input to tell
        for chunk in chunks:
            yield from scanner.feed(chunk)
        yield from scanner.finish()
