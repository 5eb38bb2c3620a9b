"""Sorts the cells that the scanner finds into streams, and lets each stream's frames go in order.

A stream waits until enough of its surroundings has been seen to tell it from stray cells.
"""

from collections.abc import Iterable, Iterator
from enum import Enum, auto

from hamstream.container.find.scanner import SAMPLE_SIZE, CellScanner, Run
from hamstream.container.find.track import FrameCells, Track
from hamstream.container.frame import HEADER_SIZE, Frame
from hamstream.container.options import SECTOR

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


# Outside any stream, this many bytes of cells are a stream's remains and not mere strays.
_SUBSTANTIAL = 1 << 20
_LARGEST_CELL = SECTOR + HEADER_SIZE


class TrackKind(Enum):
    STREAM = auto()
    STRAY = auto()
    DOUBTFUL = auto()
    """Strays, or the remains of a stream: its bytes are withheld, and a loss is reported."""


def classify(track: Track, later: list[Track], previous: Track | None) -> TrackKind:
    """What `track` is, given the stream before it and the tracks that began after it."""
    floor = previous.reach if previous else 0
    heavier = [other for other in later if other.weight > track.weight]
    is_whole = _is_whole(track)
    hosts = [t for t in heavier if not is_whole or track.reach <= t.first + _LARGEST_CELL]
    if hosts := [host for host in hosts if _stands_in(track, host, floor)]:
        # With cells on both sides of a mere fragment, it may as well be the one written over.
        # And if it goes on past the other's end, only its first cells can be strays.
        inner = [t for t in hosts if track.is_real and track.encloses(t)]
        is_more = any(not _is_whole(t) or (t.length and t.end < track.reach) for t in inner)
        return TrackKind.DOUBTFUL if is_more else TrackKind.STRAY
    if is_whole:
        return TrackKind.STREAM
    has_shape = track.first_origin == floor or track.holds_an_end()
    if has_shape or track.is_viable or track.weight >= _SUBSTANTIAL:
        overlaps = any(other.first_origin < min(other.first, track.reach) for other in heavier)
        if previous and previous.weight > track.weight:
            overlaps |= previous.ended is None or track.first < previous.end
        return TrackKind.DOUBTFUL if overlaps else TrackKind.STREAM
    beside = [other for other in later if not track.encloses(other)]
    has_better = previous or heavier or any(other.is_viable for other in beside)
    return TrackKind.STRAY if has_better else TrackKind.STREAM


def outside(stream: Track, later: list[Track], position: int) -> list[Track]:
    """`later`, less any that were written over the last cells of `stream`."""
    end = stream.end
    slack = end + _LARGEST_CELL  # a cell that was cut short claims more than it has
    was_cut = position < end or any(other.first < end and slack < other.reach for other in later)
    if was_cut:
        return later
    return [t for t in later if t.first >= end or (t.is_viable and t.reach > end)]


def needs_new_track(track: Track, run: Run, tracks: list[Track]) -> bool:
    """Whether `run` is no part of `track`, although it names the same stream."""
    if abs(run.origin - track.first_origin) < run.frame.cell_size:
        return False  # it is back in step with the first cells, whatever came between
    return _starts_again(track, run, tracks[-1]) or _came_too_early(track, run, tracks)


def _starts_again(track: Track, run: Run, latest: Track) -> bool:
    """Whether `run` belongs to another copy of the same stream. `latest` is the newest track."""
    shift, length, closing = run.origin - track.origin, track.length, track.closing
    if length is None or 2 * shift <= length:
        return False
    is_followed = latest is not track and latest.is_real and not track.encloses(latest)
    # Its latest cells may be strays from further on, so its first ones must agree that it is over.
    is_past = 2 * (run.origin - track.first_origin) > length
    is_finished = is_followed or (is_past and (closing is None or closing.is_viable))
    return shift % length == 0 or (is_finished and track.has_seen(run))


def _came_too_early(track: Track, run: Run, tracks: list[Track]) -> bool:
    """Whether `track` holds only strays, and their own stream begins here, after another."""
    is_weak = not (track.started or _is_whole(track))
    is_later = run.origin > track.origin and track.lies_ahead_of(run)
    return is_weak and is_later and any(other.reach > track.reach for other in tracks)


def _is_whole(track: Track) -> bool:
    return track.is_viable and 2 * track.weight >= (track.length or 0)


def _stands_in(track: Track, other: Track, floor: int) -> bool:
    """Whether `track` lies just where the first cells of `other` should be, or within one."""
    if floor <= other.first_origin <= track.first:
        return True
    return (
        other.first_origin < track.first and max(floor, other.first - _LARGEST_CELL) < track.first
    )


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
        same_stream = [track for track in self._tracks if track.stream == run.frame.stream]
        if same_stream:
            track = min(same_stream, key=lambda track: abs(track.origin - origin))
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
                verdict = classify(head, others, self.joins.previous)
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
