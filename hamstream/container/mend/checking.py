"""Checks an undamaged frame where it lies, for a caller that has no use for its data."""

import struct
from collections.abc import Iterable
from itertools import count

from xxhash import xxh3_128

from hamstream.container.layout.cell import (
    HEAD_SIZE,
    checksums,
    first_seed,
    head_holds,
    heads,
    read_head,
)
from hamstream.container.layout.frame import HEADER_SIZE, TRAILER_SIZE, Frame
from hamstream.container.layout.seal import read_trailer, stamp
from hamstream.container.outcome import Outcome
from hamstream.report import FormatError


def check_clean(chunks: Iterable[bytes], position: int) -> Outcome | None:
    """The outcome, without data, if these chunks of whole cells are one flawless full frame."""
    frame, done, digest, trailer = None, 0, xxh3_128(), None
    for chunk in chunks:
        frame = frame or _full_frame_at(chunk[:HEAD_SIZE], position)
        if frame is None or len(chunk) % frame.cell_size:
            return None
        view, size = memoryview(chunk), frame.payload
        payloads = [view[at : at + size] for at in range(HEADER_SIZE, len(chunk), frame.cell_size)]
        sums = checksums(payloads, count(first_seed(frame) + done))
        due = zip(heads(frame, done), sums, strict=False)
        if list(struct.iter_unpack(f">{HEAD_SIZE}sI{size}x", chunk)) != list(due):
            return None
        left = frame.area_cells - done
        if 0 < left <= len(payloads):
            trailer = read_trailer(payloads[left - 1])
            payloads[left - 1] = payloads[left - 1][:-TRAILER_SIZE]
        for payload in payloads[: max(left, 0)]:
            digest.update(payload)
        done += len(payloads)
    if frame is None or trailer is None or done != frame.cells:
        return None
    if stamp(frame, digest.digest(), trailer.link, trailer.mtime) != (frame, trailer):
        return None
    span = position, position + frame.size
    return Outcome(frame.start, frame.length, frame, trailer=trailer, span=span, origin=0)


def _full_frame_at(head: bytes, position: int) -> Frame | None:
    try:
        frame = read_head(head)[0] if len(head) == HEAD_SIZE and head_holds(head) else None
    except (ValueError, FormatError):
        return None
    fits = frame and not (frame.last or frame.sidecar) and frame.payload >= TRAILER_SIZE
    return frame if frame and fits and frame.position == position else None
