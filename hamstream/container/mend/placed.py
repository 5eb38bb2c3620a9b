"""Single frames, for a reader that can go straight to where a frame should be."""

from collections.abc import Callable, Iterable, Iterator

from hamstream.container.decoder import restore_gathered
from hamstream.container.find.gathered import Gathered
from hamstream.container.find.scanner import Run, Scanner
from hamstream.container.layout.frame import Frame
from hamstream.container.mend.sidecar import ReadOriginal
from hamstream.container.outcome import Outcome
from hamstream.report import FormatError

Chunks = Callable[[int, int | None], Iterator[bytes]]
"""The protected bytes from one offset to another, or to the end."""

_PROBE = 1 << 20


def last_frame_in_place(chunks: Chunks, size: int) -> Frame | None:
    """The last frame, if by its two ends the input is one stream with nothing cut or added."""
    start = max(size - _PROBE, 0)
    for run in runs_in(chunks(start, None), start):
        frame = run.frame
        if frame.last and run.exact > 1 and run.origin == 0 and frame.position + frame.size == size:
            firsts = runs_in(chunks(0, _PROBE), 0)
            strangers = any(r.exact > 1 and r.frame.stream != frame.stream for r in firsts)
            return None if strangers else frame
    return None


def runs_in(chunks: Iterable[bytes], position: int) -> Iterator[Run]:
    """The runs in a part of the input that starts at `position`."""
    scanner = Scanner(position)
    try:
        for chunk in chunks:
            yield from scanner.feed(chunk)
        yield from scanner.finish()
    except FormatError:  # whether a newer format matters takes the whole input to tell
        return


def restore_runs(runs: Iterable[Run], original: ReadOriginal | None = None) -> Outcome | None:
    """The frame that these runs make up. None if there are none, or they are not all of one."""
    gathered = None
    for run in runs:
        gathered = gathered or Gathered(run)
        if run.frame.descriptor != gathered.frame.descriptor:
            return None
        gathered.add(run)
    return restore_gathered(gathered, original) if gathered else None
