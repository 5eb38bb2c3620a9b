"""Finds the frame that holds any offset of the original, decoding as little as it can."""

import io
import math
from bisect import bisect_right
from dataclasses import replace

from hamstream.container import FrameDecoder, Outcome
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import FIRST_LINK, Trailer
from hamstream.container.outcome import lose
from hamstream.container.random_access import (
    Chunks,
    last_frame_in_place,
    restore_at,
    trailer_in_place,
)
from hamstream.report import HamstreamError, Report

_CHANGED = "the file changed while it was being read"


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
