"""The short way with a frame that lies whole in its place: nothing to search for or to mend."""

import struct
from collections.abc import Callable, Iterable
from itertools import count, islice

from xxhash import xxh3_128

from hamstream.container.find.scanner import Run, runs_in
from hamstream.container.layout.cell import HEAD_SIZE, checksums, first_seed, heads
from hamstream.container.layout.frame import TRAILER_SIZE
from hamstream.container.layout.scrambling import scramble
from hamstream.container.layout.seal import read_trailer, stamp
from hamstream.container.outcome import Outcome

_AT_ONCE = 128  # cells: few enough to stay in the cache


def restore_flawless(
    chunks: Callable[[int, int], Iterable[bytes]],
    span: tuple[int, int],
    wanted: Callable[[Run], bool],
    with_data: bool,
) -> Outcome | None:
    """What `restore` would give, if `span` is one wanted frame with every bit right."""
    start, stop = span
    first = next(runs_in(chunks(start, start + HEAD_SIZE), start), None)
    if first is None or first.first or not wanted(first):
        return None
    frame, step = first.frame, _AT_ONCE * first.frame.cell_size
    if frame.sidecar or frame.size != stop - start:
        return None
    data = memoryview(bytearray(frame.length if with_data else 0))
    digest, ending, seed = xxh3_128(), b"", first_seed(frame)
    for index, at in zip(count(0, _AT_ONCE), range(start, stop, step)):
        size, stored = min(step, stop - at), b"".join(chunks(at, min(at + step, stop)))
        if len(stored) != size:
            return None
        fields = struct.unpack(
            f">{f'{HEAD_SIZE}sI{frame.payload}s' * (size // frame.cell_size)}", stored
        )
        found_heads, found_sums, payloads = fields[::3], fields[1::3], fields[2::3]
        if found_heads != tuple(islice(heads(frame, index), len(payloads))):
            return None
        if list(found_sums) != checksums(payloads, count(seed + index)):
            return None
        area, done = b"".join(payloads[: max(frame.area_cells - index, 0)]), index * frame.payload
        part = memoryview(area)[: max(frame.length - done, 0)]
        digest.update(part)
        if with_data:
            data[done : done + len(part)] = part
        ending = (ending + area[-TRAILER_SIZE:])[-TRAILER_SIZE:]
    trailer = read_trailer(ending)
    if stamp(frame, digest.digest(), trailer.link, trailer.mtime) != (frame, trailer):
        return None
    scramble(data)
    return Outcome(
        frame.start, frame.length, frame, data, trailer=trailer, span=span, origin=first.origin
    )
