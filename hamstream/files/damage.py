"""Writes copies of files with seeded noise in them, for trying the other commands."""

from dataclasses import dataclass
from typing import Any, Unpack

from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.files.batch import BatchResult, Turn, begin_batch, run_batch
from hamstream.files.inputs import Input, Inputs
from hamstream.files.terminals import binary_safe, refuse_terminal_input
from hamstream.job import Common, Job, OnProgress, Paths, stoppable
from hamstream.noise import Channel, Noise, Tally
from hamstream.result import FileResult


@dataclass(frozen=True, kw_only=True)
class DamagedFile(FileResult):
    """A copy, with a count of the noise that was added to it."""

    output: str
    tally: Tally
    seed: int

    def as_dict(self) -> dict[str, Any]:
        return {"path": self.path, **self.tally.as_dict(), "seed": self.seed}


@stoppable
def damage(
    paths: Paths,
    output: str,
    noise: Noise,
    seed: int | None,
    *,
    force: bool,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    def work(item: Input, turn: Turn) -> FileResult:
        channel = Channel(noise, seed)
        with (
            Source(item.path) as source,
            Output(output, force=force, source=source) as sink,
            binary_safe(sink),
        ):
            refuse_terminal_input(source)
            for chunk in source.chunks():
                sink.write(channel.apply(chunk))
                turn.advance(len(chunk))
            sink.commit()
        return DamagedFile(
            item.path, "clean", output=output, tally=channel.tally, seed=channel.seed
        )

    inputs = Inputs(paths, Job(progress, **common))
    begin_batch(inputs, "damaging", output)
    return run_batch(inputs, work, "clean")
