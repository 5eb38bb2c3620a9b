"""Finds the frame that holds any offset of the original, decoding as little as it can."""

import io
from bisect import bisect_right
from dataclasses import replace

from hamstream.container import Decoder, Outcome
from hamstream.container.layout.frame import Frame
from hamstream.container.outcome import lose
from hamstream.container.random_access import Chunks, last_frame_in_place, restore_at
from hamstream.report import HamstreamError, Report


class Locator:
    """In one stream with nothing cut or inserted, a frame's place follows from its number.

    Anything else is decoded once from start to end, to learn where its frames are.
    """

    def __init__(self, chunks: Chunks, stored_size: int) -> None:
        self._chunks = chunks
        self.report = Report()
        self._counted: set[int] = set()
        self._latest: Outcome | None = None
        self._index: list[Outcome] | None = None
        self._last = last_frame_in_place(chunks, stored_size)
        if self._last and not self._last.sidecar:
            self.report.bytes = self._last.end
        else:
            self._build_index()

    def outcome_at(self, offset: int) -> Outcome:
        """The frame that holds this offset, which is below `report.bytes`."""
        if self._index is None and self._last and (found := self._in_place(self._last, offset)):
            return found
        index = self._index or self._build_index()
        seen = index[bisect_right(index, offset, key=lambda outcome: outcome.offset) - 1]
        if (self.report.spliced and seen.start) or seen.lost == [(0, seen.length)]:
            return replace(lose(seen.start, seen.length), offset=seen.offset)
        if seen.frame is None:
            raise io.UnsupportedOperation("a live stream cannot seek")
        found = restore_at(self._chunks, seen.span, lambda run: run.frame == seen.frame)
        if found is None:
            raise HamstreamError("the file changed while it was being read")
        found.offset = seen.offset
        return found

    def _in_place(self, last: Frame, offset: int) -> Outcome | None:
        number = min(offset // last.capacity, last.number)
        start = number * last.stride
        stop = start + (last.size if number == last.number else last.stride)
        found = restore_at(
            self._chunks, (start, stop), lambda r: r.frame.stream == last.stream and r.origin == 0
        )
        if not (found and found.trailer and found.start <= offset < found.start + found.length):
            return None
        before = self._latest
        follows = before and before.start + before.length == found.start
        if follows and before and before.trailer and before.trailer.next_link != found.trailer.link:
            return None
        found.offset, self._latest = found.start, found.without_bytes()
        if not found.is_clean and number not in self._counted:
            self._counted.add(number)
            found.count_in(self.report)
        return found

    def _build_index(self) -> list[Outcome]:
        decoder = Decoder()
        self._index = [seen.without_bytes() for seen in decoder.read(self._chunks(0, None))]
        self.report = decoder.report
        return self._index
