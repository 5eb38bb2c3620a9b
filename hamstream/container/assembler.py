"""Tells the streams in the input from the stray cells among them.

Streams joined end to end are all wanted. Cells that lie inside another stream, or stand where
its missing cells should be, came from a misdirected write or from its own data, and are not.
Only their surroundings tell the two apart, so a stream waits until those have been seen.
"""

from collections.abc import Iterator

from hamstream.container.frame import HEADER_SIZE, Frame
from hamstream.container.gathered import Gathered
from hamstream.container.options import SECTOR
from hamstream.container.scanner import Run
from hamstream.container.track import Track

# The first stream is over once this much has arrived of others.
_WINDOW = 16 << 20
_MOST_TRACKS = 1024
# Outside any stream, this many bytes of cells are a stream's remains and not mere strays.
_SUBSTANTIAL = 1 << 20
_LARGEST_CELL = SECTOR + HEADER_SIZE


class Assembler:
    """Takes runs, and gives each stream's frames in order, then None for its end.

    With `single`, only the stream with the most cells is followed, and positions mean nothing.
    """

    def __init__(self, *, single: bool = False) -> None:
        self._single = single
        self._tracks: list[Track] = []
        self._floor = 0  # where the previous stream ended in the input
        self._previous: Track | None = None
        self.end = 0
        """Where the latest stream should have ended in the input."""
        self.dropped_in_doubt = False
        """Some cells that were taken for strays may have been the remains of a stream."""

    @property
    def leader(self) -> Track | None:
        """The stream that `single` would keep if the input ended now."""
        return max(self._tracks, key=lambda track: (track.is_viable, track.weight), default=None)

    @property
    def may_finish(self) -> bool:
        track = self.leader
        if track is None or not (closing := track.closing):
            return track is not None and track.ended is not None
        in_last_row = closing.highest >= closing.frame.cells - closing.frame.row_cells
        return in_last_row and closing.is_viable

    def skip(self, frame: Frame) -> None:
        """Note a frame of the first stream that lay in its place and was restored elsewhere."""
        if not self._tracks:
            self._tracks.append(Track(frame.stream, 0, 0))
        track = self._tracks[0]
        track.started, track.next_start = True, frame.end
        track.reach = track.weight = frame.position + frame.size

    def add(self, run: Run) -> Iterator[Gathered | None]:
        if self._single:
            yield from self._add_to_single(run)
            return
        track = self._track_for(run)
        if track.add(run) and track.started:
            del self._tracks[1:]  # whatever came since its previous cells lies inside it
        yield from self._advance(run.stop, final=False)

    def finish(self, position: int) -> Iterator[Gathered | None]:
        if self._single and (leader := self.leader):
            self._tracks = [leader]
        yield from self._advance(position, final=True)

    def _add_to_single(self, run: Run) -> Iterator[Gathered]:
        tracks = self._tracks
        if tracks and tracks[0].started and tracks[0].stream != run.frame.stream:
            return
        track = self._track_for(run)
        track.add(run)
        if not track.started and (ripe := track.ripe()) and not ripe.frame.last:
            track.started, self._tracks = True, [track]
        if track.started:
            yield from track.release()
        elif len(tracks) > 16:
            tracks.remove(min(tracks, key=lambda other: other.weight))

    def _track_for(self, run: Run) -> Track:
        origin = run.origin
        namesakes = [track for track in self._tracks if track.stream == run.frame.stream]
        if namesakes:
            track = min(namesakes, key=lambda track: abs(track.origin - origin))
            if self._single or not _starts_again(track, run):
                return track
        self._tracks.append(Track(run.frame.stream, run.position, origin))
        return self._tracks[-1]

    def _advance(self, position: int, *, final: bool) -> Iterator[Gathered | None]:
        while self._tracks:
            head, *others = self._tracks
            waiting = sum(other.weight for other in others)
            over = final or waiting >= _WINDOW or len(others) >= _MOST_TRACKS
            if not head.started:
                if not over and ((ripe := head.ripe()) is None or ripe.frame.last):
                    return
                if self._is_stray(head, others):
                    del self._tracks[0]
                    continue
                head.started = True
                self._tracks[1:] = others = [other for other in others if other.reach > head.reach]
            yield from head.release(final=over)
            if not over:
                return
            self.end = head.origin + (head.length or 0)
            self._tracks = _after(self.end, others, position)
            self._floor, self._previous = head.reach, head
            yield None

    def _is_stray(self, head: Track, others: list[Track]) -> bool:
        previous = self._previous
        heavier = [other for other in others if other.weight > head.weight]
        for other in heavier:
            # It stands just where the other's first cells should be, or within the first of them.
            if self._floor <= other.first_origin <= head.first < other.first:
                return True
            beheaded = other.first_origin < head.first
            if beheaded and self._floor < head.first > other.first - _LARGEST_CELL:
                return True
        if head.is_viable:
            return False
        if head.weight >= _SUBSTANTIAL or head.holds_an_end():
            # Overlapping a larger stream, it may be strays, or a stream that a cut brought closer.
            overlaps = any(o.first_origin < min(o.first, head.reach) for o in heavier)
            if previous and previous.weight > head.weight:
                overlaps |= previous.ended is None or head.first < self.end
            self.dropped_in_doubt |= overlaps
            return overlaps
        if head.first_origin == self._floor and not heavier:
            return False
        return bool(previous or heavier) or any(other.is_viable for other in others)


def _starts_again(track: Track, run: Run) -> bool:
    """Whether `run` belongs to a second copy of a stream that is as good as finished."""
    if not track.has_seen(run) or (length := track.length) is None:
        return False
    closing = track.closing
    finished = closing is None or closing.is_viable
    return finished and 2 * (run.origin - track.origin) > length


def _after(end: int, others: list[Track], position: int) -> list[Track]:
    """`others`, less any that were written over the last cells of a stream that ends at `end`."""
    slack = end + _LARGEST_CELL  # a cell that was cut short claims more than it has
    was_cut = position < end or any(other.first < end and slack < other.reach for other in others)
    if was_cut:
        return others
    return [other for other in others if other.first >= end or _outlasts(other, end)]


def _outlasts(track: Track, end: int) -> bool:
    return track.is_viable and track.reach > end
