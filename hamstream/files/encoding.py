"""Protects an input: the Encoder, fed from a Source, on as many cores as help."""

from collections.abc import Callable

from hamstream.container import Encoder, Options
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.seal import Trailer, seal
from hamstream.files.disk.output import Output
from hamstream.files.disk.source import Source
from hamstream.files.disk.workers import Work, run_in_order
from hamstream.report import HamstreamError

_CHANGED = "it changed while it was being read"

Progress = Callable[[int], None]
"""Told each time that so many more bytes of the input are done."""


def encode(source: Source, output: Output, options: Options, jobs: int, progress: Progress) -> int:
    """Write the protected form of `source`, and return how long it was."""
    encoder = Encoder(options, source.stat.st_mtime_ns if options.sidecar else 0)
    capacity = options.full.capacity
    # The last frame is left to the loop below, which reads to the true end of the input.
    whole_frames = (source.size or 0) // capacity - 1

    def work(number: int) -> Work:
        data = bytearray(source.read_at(number * capacity, capacity)[0])
        if len(data) < capacity:
            raise HamstreamError(_CHANGED)
        frame, trailer = yield encoder.prepare(data)
        cells = seal(frame, data, trailer)
        yield
        output.write(cells)

    def stamp(data_hash: bytes) -> tuple[Frame, Trailer]:
        progress(capacity)
        return encoder.stamp_next(capacity, data_hash, last=False)

    if whole_frames > 1:
        run_in_order(range(whole_frames), work, stamp, jobs)
    length = sealed = encoder.sealed
    for chunk in source.chunks(sealed):
        for cells in encoder.feed(chunk):
            output.write(cells)
        length += len(chunk)
        progress(len(chunk))
    if (sealed and length < sealed + capacity) or (options.sidecar and source.has_changed()):
        raise HamstreamError(_CHANGED)
    for cells in encoder.finish():
        output.write(cells)
    return length
