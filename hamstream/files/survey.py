"""Learns the shape of the streams in a file from cell headers, without decoding."""

from itertools import pairwise

from hamstream.container.find.assembler import Assembler
from hamstream.container.find.scanner import why_no_cells
from hamstream.container.frame import Frame
from hamstream.container.random_access import first_runs, last_frame_in_place
from hamstream.disk.decode import end_with_its_streams
from hamstream.disk.source import Source
from hamstream.report import FormatError


def survey(source: Source) -> list[Frame]:
    """The last frame that arrived of each stream."""
    end_with_its_streams(source)
    if source.size and (last := last_frame_in_place(source.chunks, source.size)):
        return [last]
    assembler = Assembler()
    frames = (cells.frame if cells else None for cells in assembler.read(source.chunks()))
    streams = [frame for frame, following in pairwise(frames) if frame and not following]
    if not streams:
        raise FormatError(why_no_cells(assembler.sample))
    return streams


def first_frame(source: Source) -> Frame:
    """The first frame that any cell names. Unless there is none, little is read."""
    run = next(first_runs(source.chunks, None), None)
    return run.frame if run else survey(source)[0]
