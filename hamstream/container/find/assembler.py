"""Sorts the cells that the scanner finds into streams, and lets each stream's frames go in order.

A stream waits until enough of its surroundings has been seen to tell it from stray cells.
"""

from collections.abc import Iterable, Iterator

from hamstream.container.find.frame_cells import FrameCells
from hamstream.container.find.joins import Joins
from hamstream.container.find.not_cells import SAMPLE_SIZE
from hamstream.container.find.scanner import CellScanner, Run
from hamstream.container.find.strays import TrackKind, judge, needs_new_track, outside
from hamstream.container.find.stream_track import Track
from hamstream.container.layout.frame import Frame

# The first stream is over once this much has arrived of others.
_WINDOW = 16 << 20
_MOST_TRACKS = 1024


class Assembler:
    """Takes bytes, and gives each stream's frames in order, then None for its end.

    With `single`, only the stream with the most cells is followed, and positions mean nothing.
    """

    def __init__(self, *, single: bool = False) -> None:
        self._single = single
        self._tracks: list[Track] = []
        self.joins = Joins()
        self._scanner = CellScanner()
        self.sample = b""
        """The start of the input, to tell what it is if it has no cells."""

    @property
    def position(self) -> int:
        return self._scanner.position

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

    def feed(self, data: bytes) -> Iterator[FrameCells | None]:
        self.sample += data[: SAMPLE_SIZE - len(self.sample)]
        return self._take(self._scanner.feed(data))

    def finish(self) -> Iterator[FrameCells | None]:
        yield from self._take(self._scanner.finish())
        if self._single and (leader := self.leader):
            self._tracks = [leader]
        yield from self._advance(self.position, final=True)
        if (cut_head := self._scanner.cut_head) is not None:
            self.joins.losses += cut_head >= (self.joins.previous.end if self.joins.previous else 0)
        if not self._single:
            self.joins.finish(self.position)

    def read(self, chunks: Iterable[bytes]) -> Iterator[FrameCells | None]:
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.finish()

    def holds_nothing_before(self, position: int) -> bool:
        """Whether one stream is being followed, and no cell from before here is still waiting."""
        return len(self._tracks) == 1 and self._tracks[0].holds_nothing_before(position)

    def restart_after(self, frame: Frame, origin: int) -> None:
        """Go on from the end of this frame of the current stream, which was restored elsewhere."""
        if not self._tracks:
            self._tracks = [Track(frame.stream, origin, origin)]
            self.joins.begin(self._tracks[0])
        self._tracks[0].restart_after(frame, origin)
        self._scanner = CellScanner(self._tracks[0].reach)

    def _take(self, runs: Iterable[Run]) -> Iterator[FrameCells | None]:
        for run in runs:
            if self._single:
                yield from self._add_to_single(run)
                continue
            track = self._track_for(run)
            if track.add(run) and track.started:
                # Whatever came since its previous cells lies inside it.
                self._drop_inside(track, self._tracks[1:])
            yield from self._advance(run.stop, final=False)

    def _drop_inside(self, host: Track, inside: list[Track]) -> None:
        """They are strays, unless misplaced cells have stretched `host` over its neighbours."""
        if any(map(host.leaps_over, inside)):
            self.joins.losses, self.joins.is_broken = self.joins.losses + 1, True
        self._tracks = [track for track in self._tracks if track not in inside]

    def _add_to_single(self, run: Run) -> Iterator[FrameCells]:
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
            if self._single or not needs_new_track(track, run, self._tracks):
                return track
        self._tracks.append(Track(run.frame.stream, run.position, origin))
        return self._tracks[-1]

    def _advance(self, position: int, *, final: bool) -> Iterator[FrameCells | None]:
        while self._tracks:
            head, *others = self._tracks
            waiting = sum(other.weight for other in others)
            over = final or waiting >= _WINDOW or len(others) >= _MOST_TRACKS
            over = over or any(other.is_backed_up for other in others)
            if not head.started:
                if not over and ((ripe := head.ripe()) is None or ripe.frame.last):
                    return
                verdict = judge(head, others, self.joins.previous)
                self.joins.losses += verdict is TrackKind.DOUBTFUL
                if verdict is not TrackKind.STREAM:
                    self.joins.pass_over(self._tracks.pop(0))
                    continue
                head.started = True
                if not self._single:
                    self.joins.begin(head)
                self._drop_inside(head, list(filter(head.encloses, others)))
                others = self._tracks[1:]
            yield from head.release(final=over)
            if not over:
                return
            self._tracks, self.joins.previous = outside(head, others, position), head
            for stray in set(others).difference(self._tracks):
                self.joins.pass_over(stray)
            yield None
