"""Tells the streams in the input from the stray cells among them.

Streams joined end to end are all wanted. Cells that lie inside another stream, or stand where
its missing cells should be, came from a misdirected write or from its own data, and are not.
Only their surroundings tell the two apart.
"""

from enum import Enum, auto

from hamstream.container.find.scanner import Run
from hamstream.container.find.stream_track import Track
from hamstream.container.layout.frame import HEADER_SIZE
from hamstream.container.layout.options import SECTOR

# Outside any stream, this many bytes of cells are a stream's remains and not mere strays.
_SUBSTANTIAL = 1 << 20
_LARGEST_CELL = SECTOR + HEADER_SIZE


class TrackKind(Enum):
    STREAM = auto()
    STRAY = auto()
    DOUBTFUL = auto()
    """Strays, or the remains of a stream: its bytes are withheld, and a loss is reported."""


def judge(track: Track, later: list[Track], previous: Track | None) -> TrackKind:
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
