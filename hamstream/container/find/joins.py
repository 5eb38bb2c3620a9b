"""Notices when a whole stream may be gone from between those that were found.

Nothing links joined streams, so the only evidence is where each says that it begins and ends.
"""

from hamstream.container.find.stream_track import Track

_SMALLEST_STREAM = 512


class Joins:
    """Is told of each stream in turn, and of the cells that were passed over between them."""

    def __init__(self) -> None:
        self.previous: Track | None = None
        self.losses = 0
        """At how many places so far a stream may have been lost."""
        self.is_broken = False
        """At one of them a neighbour is damaged too, and mending it would hide the loss."""
        self._streams = 0
        self._stray_ends: set[int] = set()
        self._doubted = False

    def pass_over(self, stray: Track) -> None:
        if stray.is_real and not (self.previous and self.previous.encloses(stray)):
            self._stray_ends |= {stray.first_origin, stray.end}

    def begin(self, stream: Track) -> None:
        self._streams += 1
        missing, start = stream.earliest
        self._check(start, head_gone=missing > 0)
        # Cut short itself, and standing where a tail should be, it was likelier written over that.
        if self.previous and start < self.previous.end and stream.reach < stream.end:
            is_within = stream.reach <= self.previous.end + _SMALLEST_STREAM
            self.losses += is_within and stream.length is not None

    def finish(self, position: int) -> None:
        self._check(position, head_gone=False)

    def _check(self, start: int, *, head_gone: bool) -> None:
        """Judge what lies between the previous stream and `start`."""
        previous, stray_ends, self._stray_ends = self.previous, self._stray_ends, set()
        if previous and not previous.ended:  # which is reported already
            return
        gap = start - (previous.end if previous else 0)
        tail_gone = previous is not None and (gap < 0 or previous.reach < previous.end)
        # Cells that were written over a stream move nothing, so these are the remains of another.
        has_remains = gap != 0 and bool(stray_ends)
        # Nothing tells how much was cut out. A cut that took only the tail of the previous stream
        # passes, since that is what appending to a truncated file leaves.
        is_cut = gap < 0 and head_gone and previous is not None
        # A wiped stream looks like padding, and a cut as long as a stream like a misdirected write.
        # So these two count only in an input that is known to hold several streams.
        self._doubted |= gap >= _SMALLEST_STREAM and (head_gone or tail_gone)
        self._doubted |= gap == 0 and start in stray_ends
        is_doubted = self._doubted and self._streams > 1
        if has_remains or is_cut or is_doubted:
            self.losses, self._doubted = self.losses + 1, False
            self.is_broken |= tail_gone or is_doubted
