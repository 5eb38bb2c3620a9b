"""Encodes an input, on as many cores as help."""

from hamstream.container.encoder import FrameEncoder
from hamstream.container.frame import Frame
from hamstream.container.options import Options
from hamstream.container.seal import Chain, Trailer, fill_block, seal_block
from hamstream.disk.output import Output
from hamstream.disk.source import Source, changed_error
from hamstream.job import Advance
from hamstream.system.processes import within_memory
from hamstream.system.workers import Work, run_in_order


def encode(source: Source, output: Output, options: Options, jobs: int, progress: Advance) -> int:
    """Write the protected form of `source`, and return how long it was.

    If a file changes meanwhile, this raises before the last frame, so no output looks whole.
    """
    mtime = source.stat.st_mtime_ns if options.sidecar else 0
    if source.size and source.size >= 2 * options.full.capacity:
        _encode_side_by_side(source, source.size, output, options, Chain(mtime), jobs, progress)
        return source.size
    encoder, length = FrameEncoder(options, mtime, in_pieces=True), 0
    for chunk in source.chunks():
        for cells in encoder.feed(chunk):
            output.write(cells)
        length += len(chunk)
        progress(len(chunk))
        if source.size is not None and length > source.size:  # it might grow for ever
            _insist_unchanged(source)
    _insist_unchanged(source)
    for cells in encoder.finish():
        output.write(cells)
    return length


def _encode_side_by_side(
    source: Source,
    size: int,
    output: Output,
    options: Options,
    chain: Chain,
    jobs: int,
    progress: Advance,
) -> None:
    capacity = options.full.capacity
    blocks: dict[int, bytearray] = {}  # each worker keeps its latest, which spares clearing one

    def read(offset: int, length: int) -> bytes:
        if len(data := source.read(offset, length)) < length:
            raise changed_error(source.name)
        return data

    def work(end: int) -> Work:
        last = size - end < capacity
        shape = options.frame(size if last else end, last=last)
        if shape.block_size not in blocks:
            blocks.clear()
            blocks[shape.block_size] = bytearray(shape.block_size)
        block = memoryview(blocks[shape.block_size])
        data_hash = fill_block(shape, block, read)
        if last and source.read(size, 1):
            raise changed_error(source.name)
        frame, trailer = yield shape, data_hash
        pieces = seal_block(frame, trailer, block)
        yield
        for cells in pieces:
            output.write(cells)

    def stamp(filled: tuple[Frame, bytes]) -> tuple[Frame, Trailer]:
        _insist_unchanged(source)
        progress(filled[0].length)
        return chain.stamp(*filled)

    ends = range(capacity, size + 1, capacity)
    run_in_order(ends, work, stamp, within_memory(jobs, 3 * capacity))


def _insist_unchanged(source: Source) -> None:
    # A pipe's times move as it is written to, and say nothing.
    if (source.is_file or source.size is not None) and source.has_changed():
        raise changed_error(source.name)
