"""Finds the frame, or only the cells, that hold a given range of a stream's data."""

import io
import math
from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from hamstream.container.cell import checksums, first_seed
from hamstream.container.decoder import FrameDecoder
from hamstream.container.find.scanner import runs_in
from hamstream.container.frame import HEADER_SIZE, Frame, ceiling
from hamstream.container.outcome import Outcome, lose
from hamstream.container.random_access import (
    Chunks,
    last_frame_in_place,
    restore_at,
    trailer_in_place,
)
from hamstream.container.seal import FIRST_LINK, Trailer, scramble
from hamstream.report import HamstreamError, Report

_CHANGED = "the file changed while it was being read"
_CELLS_AT_ONCE = 256


class Locator:
    """In one stream with nothing cut or inserted, a frame's place follows from its number.

    Two versions of a file can share their stream's name, so a frame is given only once the
    trailers of all before it have been seen to link up. Anything else is decoded once from start
    to end, to learn where its frames are. `given` is the latest frame that the reader has had.
    """

    def __init__(self, chunks: Chunks, stored_size: int, given: Outcome) -> None:
        self._chunks, self._furthest = chunks, given.without_bytes()
        self.report = Report()
        self.placed_until = math.inf
        """From here on offsets are guesses, since data of unknown length is missing before."""
        self._counted: set[int] = set()
        self._trailers: list[Trailer] = []
        self._index: list[Outcome] | None = None
        self._last = last = last_frame_in_place(chunks, stored_size)
        known = given.frame.number if given.frame else 0
        if last and not last.sidecar and given.trailer in (None, self._trailer(last, known)):
            self.report.bytes = last.end
        else:
            self._build_index()

    def length(self) -> int:
        """That of the version which the first frames belong to."""
        if self._index is None and self._last and not self._trailer(self._last, self._last.number):
            self._build_index()
        return self.report.bytes

    def outcome_at(self, offset: int) -> Outcome | None:
        """The frame that holds this offset, or None past the end."""
        if offset >= self.report.bytes and offset >= self.length():
            return None
        if self._index is None and self._last and (found := self._in_place(self._last, offset)):
            return found
        index = self._index or self._build_index()
        if offset >= self.report.bytes:
            return None
        seen = index[bisect_right(index, offset, key=lambda outcome: outcome.offset) - 1]
        if self._is_lost(seen):
            return replace(lose(seen.start, seen.length), offset=seen.offset)
        if seen.frame is None:
            raise io.UnsupportedOperation("a live stream cannot seek")
        found = restore_at(self._chunks, seen.span, lambda run: run.frame == seen.frame)
        if found is None or found.lost not in ([], seen.lost):
            raise HamstreamError(_CHANGED)
        found.offset = seen.offset
        return found

    def _in_place(self, last: Frame, offset: int) -> Outcome | None:
        number = min(offset // last.capacity, last.number)
        trailer = self._trailer(last, number)
        found = self._restore(last, number) if trailer else None
        if found is None or found.trailer != trailer:
            return None
        found.offset = found.start
        if found.offset >= self._furthest.offset:
            self._furthest = found.without_bytes()
        if not found.is_clean and number not in self._counted:
            self._counted.add(number)
            found.count_in(self.report)
        return found

    def _trailer(self, last: Frame, number: int) -> Trailer | None:
        """This frame's trailer, if it links back to the first frame. That takes a cell of each."""
        for following in range(len(self._trailers), min(number, last.number) + 1):
            trailer = trailer_in_place(self._chunks, last, following)
            if trailer is None and (mended := self._restore(last, following)):
                trailer = mended.trailer
            link = self._trailers[-1].next_link if self._trailers else FIRST_LINK
            if trailer is None or trailer.link != link:
                return None
            self._trailers.append(trailer)
        return self._trailers[min(number, last.number)]

    def _restore(self, last: Frame, number: int) -> Outcome | None:
        start = number * last.stride
        span = start, start + (last.size if number == last.number else last.stride)
        return restore_at(
            self._chunks, span, lambda run: run.frame.stream == last.stream and run.origin == 0
        )

    def _is_lost(self, seen: Outcome) -> bool:
        """A splice takes back frames that had seemed right, so the report has the last word."""
        ranges = self.report.uncorrectable
        before = bisect_right(ranges, seen.offset, key=lambda lost: lost.offset)
        return before > 0 and sum(ranges[before - 1]) >= seen.offset + seen.length

    def _build_index(self) -> list[Outcome]:
        decoder, index, given = FrameDecoder(), [], self._furthest
        for seen in decoder.read(self._chunks(0, None)):
            index.append(seen.without_bytes())
            if decoder.report.truncated:
                self.placed_until = min(self.placed_until, seen.offset)
        if given.trailer and not any(
            (seen.offset, seen.frame) == (given.offset, given.frame) for seen in index
        ):
            raise HamstreamError(_CHANGED)
        self._index, self.report = index, decoder.report
        return index


class RangeReader:
    """Reads a stream whose name and length are known. What is lost reads as zeros.

    A cell has only a short checksum, so the caller must have a hash of its own for what it reads.
    """

    def __init__(self, chunks: Chunks, stored_size: int, stream: int, length: int) -> None:
        self._chunks, self._stored_size = chunks, stored_size
        self._stream, self._length, self._latest = stream, length, Outcome(0, 0)

    def read(self, offset: int, length: int) -> bytes:
        """From the cells that hold the range if they are sound, or else from whole frames."""
        data, stop = bytearray(), min(offset + length, self._length)
        while (at := offset + len(data)) < stop:
            data += self._from_cells(at, stop) or self._from_frame(at, stop)
        return bytes(data)

    def is_flawless(self, offset: int, length: int) -> bool:
        """Whether the frames that hold this range are right to the last bit, with their parity."""
        stop = min(offset + length, self._length)
        while offset < stop:
            if not (frame := self._frame_at(offset)).is_clean:
                return False
            offset = frame.offset + frame.length
        return self._locator.report.status == "clean"

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._chunks, self._stored_size, Outcome(0, 0))

    @cached_property
    def _first(self) -> Frame | None:
        return next((run.frame for run in runs_in(self._chunks(0, HEADER_SIZE), 0)), None)

    def _from_cells(self, start: int, stop: int) -> bytes:
        if not (first := self._first) or first.sidecar or self._holds(start):
            return b""
        number = min(start // first.capacity, max(self._length // first.capacity - 1, 0))
        index, skipped = divmod(within := start - number * first.capacity, first.payload)
        count = min(ceiling(skipped + stop - start, first.payload), _CELLS_AT_ONCE)
        at = number * first.stride + index * first.cell_size
        run = next(runs_in(self._chunks(at, at + count * first.cell_size), at), None)
        if not run or (run.position, run.origin, run.frame.stream) != (at, 0, self._stream):
            return b""
        payloads = [payload for _, _, payload in run.cells]
        if checksums(payloads, range(seed := first_seed(run.frame) + index, seed + count)) != [
            checksum for _, checksum, _ in run.cells
        ]:
            return b""
        length = min(stop, run.frame.end) - start
        scramble(data := bytearray().join(payloads)[skipped : skipped + length], within)
        return bytes(data)

    def _from_frame(self, start: int, stop: int) -> bytes:
        frame = self._frame_at(start)
        length = min(stop, frame.offset + frame.length) - start
        return bytes(frame.data[start - frame.offset :][:length]).ljust(length, b"\0")

    def _holds(self, offset: int) -> bool:
        return 0 <= offset - self._latest.offset < self._latest.length

    def _frame_at(self, offset: int) -> Outcome:
        if not self._holds(offset):
            self._latest = replace(lose(0, self._length - offset), offset=offset)
            with suppress(HamstreamError, io.UnsupportedOperation):
                found = self._locator.outcome_at(offset)
                if found and (not found.frame or found.frame.stream == self._stream):
                    self._latest = found if offset < found.offset + found.length else self._latest
        return self._latest
