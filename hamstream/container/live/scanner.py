"""Finds frames and marks in a damaged run of bytes.

The work is linear in the input: the search for a marker never goes back further than the start
of one body, and a body is mended only once, however many headers claim its bytes.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from hamstream.codec import bit_errors
from hamstream.container.live.wire import HEADER, MARK, Body, LiveHeader, Mark, MarkKind, Record
from hamstream.report import Report

MARKER_SIZE = 4
_FLIPS_IN_STEP, _FLIPS_ADRIFT = 6, 3
# Either half of a marker will do, so that one flipped bit does not hide a frame.
_HALF_MARKER = re.compile(
    b"|".join(re.escape(kind.marker[at : at + 2]) for kind in (HEADER, MARK) for at in (0, 2))
)
# While a body is incomplete, this much of each arrival is searched for proof that it always will
# be. Searching it all would slow bulk data, which completes the body soon enough.
_WATCHED = 1024


@dataclass(frozen=True)
class LiveFrame:
    header: LiveHeader
    data: bytes | None
    """None if the body is beyond repair."""
    wire_size: int


def record_near(marker: bytes, flips: int = _FLIPS_IN_STEP) -> Record | None:
    """The kind of record that begins with nearly these four bytes."""
    return next((kind for kind in (HEADER, MARK) if bit_errors(kind.marker, marker) <= flips), None)


class LiveScanner:
    """Counts corrected, rebuilt and skipped bytes in `report`; knows nothing of their order."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._buffer = bytearray()
        self._in_step = True
        self._body: Body | None = None
        self._watched_to = 0

    @property
    def in_frame(self) -> bool:
        return self._body is not None

    def scan(self, data: bytes | bytearray | memoryview, last: bool) -> Iterator[LiveFrame | Mark]:
        """All that `data` completes. If it is the `last`, make the best of what is left."""
        self._buffer += data
        while True:
            if self._body is not None:
                if (frame := self._take_body(self._body, last)) is None:
                    return
                yield frame
            elif (kind := self._seek()) and len(self._buffer) >= kind.size:
                if mark := self._take_record(kind):
                    yield mark
            elif last and self._buffer:
                self._skip(1)
            else:
                return

    def _seek(self) -> Record | None:
        """Skip to the next marker, and give the kind of record that it would begin."""
        if self._in_step:
            if len(self._buffer) < MARKER_SIZE:
                return None
            if kind := record_near(bytes(self._buffer[:MARKER_SIZE])):
                return kind
        at, kind = next(self._markers(0, len(self._buffer)), (len(self._buffer) - 3, None))
        self._skip(max(at, 0))
        return kind

    def _markers(self, start: int, stop: int) -> Iterator[tuple[int, Record]]:
        while found := _HALF_MARKER.search(self._buffer, start, stop):
            start = found.start() + 1
            at = found.start() - (0 if found[0] in (HEADER.marker[:2], MARK.marker[:2]) else 2)
            marker = bytes(self._buffer[max(at, 0) : at + MARKER_SIZE])
            if len(marker) == MARKER_SIZE and (kind := record_near(marker, _FLIPS_ADRIFT)):
                yield at, kind

    def _take_record(self, kind: Record) -> Mark | None:
        found = kind.unpack(bytes(self._buffer[: kind.size]))
        if found is None:
            self._skip(1)
            return None
        fields, flips = found
        if kind is HEADER:
            self._body, self._watched_to = Body(LiveHeader.parse(fields)), 0
        else:
            self._in_step = True
        del self._buffer[: kind.size]
        self._report.corrected_bits += flips
        return Mark.parse(fields) if kind is MARK else None

    def _take_body(self, body: Body, last: bool) -> LiveFrame | None:
        """The frame, or None while the rest of it may still come."""
        held = len(self._buffer)
        if held >= body.size:
            with memoryview(self._buffer)[: body.size] as wire:
                data = body.take_data(wire) if body.clean(wire) else None
            if data is not None:
                self._in_step = True
                return self._finish(body, data, body.size)
        elif not last:
            start, self._watched_to = self._watched_to, max(held - HEADER.size, 0)
            if self._next_record(max(start, held - _WATCHED), held) is None:
                return None
        end = min(held, body.size)
        if held < body.size or not self._in_step:
            cut = self._next_record(0, end)
            end = end if cut is None else cut
        return self._mend(body, end)

    def _mend(self, body: Body, end: int) -> LiveFrame:
        arrived = memoryview(self._buffer[:end])
        # A mere stump is not worth the allocation of a whole body.
        mended = body.mend(arrived) if 2 * end >= body.data_size else None
        self._in_step = mended is not None and body.in_step(mended[0], arrived)
        data = None
        if mended is not None:
            data = body.take_data(mended[0])
            self._report.corrected_bits += mended[1]
            self._report.rebuilt_bytes += body.size - end
        if not self._in_step:  # bytes may have been dropped, so that what follows has moved up
            cut = self._next_record(0, end)
            end = max(end - HEADER.size, 0) if cut is None else cut  # it may be arriving still
        return self._finish(body, data, end)

    def _finish(self, body: Body, data: bytes | None, size: int) -> LiveFrame:
        del self._buffer[:size]
        self._body = None
        return LiveFrame(body.header, data, HEADER.size + size)

    def _next_record(self, start: int, stop: int) -> int | None:
        """Where the first whole and valid record begins, from `start` to just before `stop`."""
        held = len(self._buffer)
        for at, kind in self._markers(start, min(stop + MARKER_SIZE - 1, held)):
            wire = bytes(self._buffer[at : at + kind.size])
            if at < stop and len(wire) == kind.size and kind.unpack(wire):
                return at
        return None

    def _skip(self, size: int) -> None:
        del self._buffer[:size]
        self._report.skipped_bytes += size
        self._in_step = False


BEAT_EVERY = 0.25


def new_beat() -> bytes:
    """A mark that no data is likely to hold, so that it can be cut out wherever it is found."""
    return bytes(Mark(MarkKind.WAITING, int.from_bytes(os.urandom(4))))


def new_token() -> int:
    """For a receiver's signs of life. It is never 0, which is what an old receiver's carry."""
    return int.from_bytes(os.urandom(4)) | 1


BEAT_SIZE = len(new_beat())


def opening_beat(wire: bytes) -> bytes | None:
    """The beat that `wire` begins with, as it was sent."""
    mark = Mark.opening(wire)
    return bytes(mark) if mark and mark.kind is MarkKind.WAITING else None


def resembles_beat(wire: bytearray) -> bool:
    """Whether `wire` begins with what may be a beat beyond repair."""
    return len(wire) >= BEAT_SIZE and record_near(bytes(wire[:MARKER_SIZE])) is MARK
