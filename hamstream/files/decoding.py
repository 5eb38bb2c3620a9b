"""Decodes an input: the Decoder, fed from a Source, on as many cores as help."""

from collections.abc import Callable, Iterator

from hamstream.container import Decoder, Outcome
from hamstream.container.find.scanner import Run
from hamstream.container.layout.frame import Frame
from hamstream.container.mend.checking import check_clean
from hamstream.container.mend.placed import restore_runs, runs_in
from hamstream.files.disk.commit import Group
from hamstream.files.disk.output import Output
from hamstream.files.disk.source import CHUNK, Source
from hamstream.files.disk.workers import Work, run_in_order
from hamstream.report import Report

Watch = Callable[[Outcome], None]
"""Told what became of each frame, in order. The outcome may come without its bytes."""


class Delivery:
    """Writes outcomes in order, and stops before the first wrong byte unless it may salvage."""

    def __init__(self, output: Output, *, salvage: bool = False) -> None:
        self.output, self.salvage = output, salvage

    def write(self, outcome: Outcome) -> None:
        for piece in outcome.pieces(salvage=self.salvage):
            if isinstance(piece, int):
                self.output.skip(piece)
            else:
                self.output.write(piece)

    def finish(self, report: Report, group: Group | None = None) -> None:
        """Give the output its name if it is right, or salvaged."""
        if self.salvage or report.status != "uncorrectable":
            self.output.commit(group=group)


def decode(
    source: Source,
    watch: Watch,
    *,
    delivery: Delivery | None = None,
    original: Source | None = None,
    jobs: int = 1,
) -> Report:
    """Decode all of `source`, which is the sidecar of `original` if that is given."""
    decoder = Decoder(original=original.read_padded if original else None)
    _decode_in_place(source, original, decoder, watch, delivery, jobs)
    source.unreadable = 0
    for outcome in decoder.read(source.chunks(decoder.position)):
        watch(outcome)
        if delivery:
            delivery.write(outcome)
    decoder.report.unreadable_bytes += source.unreadable
    return decoder.report


def runs_between(source: Source, start: int, stop: int) -> Iterator[Run]:
    return runs_in(source.chunks(start, stop), start)


def _first_frame(source: Source) -> Frame | None:
    """The shape of the stream's frames, if one starts the input and lies in its place."""
    for run in runs_in([source.read_at(0, 16 << 10)[0]], 0):
        return run.frame if run.origin == 0 else None
    runs = runs_between(source, 0, 2 * CHUNK)
    return next((run.frame for run in runs if run.origin == 0), None)


def _decode_in_place(
    source: Source,
    original: Source | None,
    decoder: Decoder,
    watch: Watch,
    delivery: Delivery | None,
    jobs: int,
) -> None:
    """Decode frames side by side, for as long as each lies in its place and can be restored."""
    shape = _first_frame(source) if (source.size or 0) >= 2 * CHUNK else None
    if shape is None or shape.last or shape.sidecar != (original is not None):
        return
    stride = shape.stride

    def restore(start: int) -> Outcome | None:
        if not delivery and (clean := check_clean(source.chunks(start, start + stride), start)):
            return clean
        source.unreadable = 0
        runs = list(runs_between(source, start, start + stride))
        # Another stream's cells are mere junk here. This stream's, out of place, may be needed.
        own = [run for run in runs if run.frame.stream == shape.stream]
        fits = all(run.origin == 0 and run.frame.stride == stride for run in own)
        return restore_runs(own, original.read_padded if original else None) if fits else None

    def work(number: int) -> Work:
        source.unreadable = 0
        outcome = restore(number * stride)
        yield outcome and outcome.without_bytes(), source.unreadable
        if delivery and outcome:
            yield
            delivery.output.write(outcome.data)

    def accept(found: tuple[Outcome | None, int]) -> bool | None:
        outcome, unreadable = found
        if outcome is None or not decoder.accept(outcome):
            return None
        decoder.report.unreadable_bytes += unreadable
        watch(outcome)
        return True

    frames = (source.size or 0) // stride - 1
    if frames > 1:
        run_in_order(range(frames), work, accept, jobs)
