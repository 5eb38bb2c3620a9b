"""Sorts runs of cells into streams, and lets each stream's frames go in order.

A stream waits until enough of its surroundings has been seen to tell it from stray cells.
"""

from collections.abc import Iterator

from hamstream.container.find.gathered import Gathered
from hamstream.container.find.scanner import Run
from hamstream.container.find.strays import Verdict, judge, outside, starts_again
from hamstream.container.find.track import Track
from hamstream.container.layout.frame import Frame

# The first stream is over once this much has arrived of others.
_WINDOW = 16 << 20
_MOST_TRACKS = 1024


class Assembler:
    """Takes runs, and gives each stream's frames in order, then None for its end.

    With `single`, only the stream with the most cells is followed, and positions mean nothing.
    """

    def __init__(self, *, single: bool = False) -> None:
        self._single = single
        self._tracks: list[Track] = []
        self._previous: Track | None = None
        self.dropped_in_doubt = False
        """Some cells that were taken for strays may have been the remains of a stream."""

    @property
    def end(self) -> int:
        """Where the latest stream should have ended in the input."""
        return self._previous.end if self._previous else 0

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
            if self._single or not starts_again(track, run):
                return track
        self._tracks.append(Track(run.frame.stream, run.position, origin))
        return self._tracks[-1]

    def _advance(self, position: int, *, final: bool) -> Iterator[Gathered | None]:
        while self._tracks:
            head, *others = self._tracks
            waiting = sum(other.weight for other in others)
            over = final or waiting >= _WINDOW or len(others) >= _MOST_TRACKS
            over = over or any(other.is_backed_up for other in others)
            if not head.started:
                if not over and ((ripe := head.ripe()) is None or ripe.frame.last):
                    return
                verdict = judge(head, others, self._previous)
                self.dropped_in_doubt |= verdict is Verdict.DOUBTFUL
                if verdict is not Verdict.STREAM:
                    del self._tracks[0]
                    continue
                head.started = True
                others = [t for t in others if t.first >= head.reach or t.reach > head.reach]
                self._tracks = [head, *others]
            yield from head.release(final=over)
            if not over:
                return
            self._tracks, self._previous = outside(head, others, position), head
            yield None
