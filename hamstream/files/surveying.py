"""Learns the shape of the streams in a file from cell headers, without decoding."""

from collections.abc import Iterator

from hamstream.container.find.assembler import Assembler
from hamstream.container.find.foreign import SAMPLE_SIZE, why_no_cells
from hamstream.container.find.gathered import Gathered
from hamstream.container.find.scanner import Run, Scanner
from hamstream.container.layout.frame import Frame
from hamstream.container.mend.placed import last_frame_in_place
from hamstream.files.disk.source import Source
from hamstream.report import FormatError


def survey(source: Source) -> list[Frame]:
    """The last frame that arrived of each stream."""
    if source.size and (last := last_frame_in_place(source.chunks, source.size)):
        return [last]
    scanner, assembler, sample = Scanner(), Assembler(), b""
    streams: list[Frame] = []
    latest: Frame | None = None

    def runs() -> Iterator[Run]:
        nonlocal sample
        for chunk in source.chunks():
            sample += chunk[: SAMPLE_SIZE - len(sample)]
            yield from scanner.feed(chunk)
        yield from scanner.finish()

    def frames() -> Iterator[Gathered | None]:
        for run in runs():
            yield from assembler.add(run)
        yield from assembler.finish(scanner.position)

    for gathered in frames():
        if gathered is None and latest:
            streams.append(latest)
        latest = gathered.frame if gathered else None
    if not streams:
        raise FormatError(why_no_cells(sample))
    return streams
