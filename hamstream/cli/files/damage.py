"""`hamstream damage`."""

from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.files.batch import Batch, Result
from hamstream.cli.files.streams import binary_safe, refuse_terminal_input, settle_streams
from hamstream.cli.flags import common
from hamstream.cli.flags import noise as noise_options
from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.files.batch import Turn
from hamstream.files.inputs import Input, Inputs
from hamstream.noise import Channel


def damage(
    file: Annotated[str, typer.Argument(metavar="[FILE]", help="None, or -, is stdin.")] = "-",
    output: common.Output = None,
    force: common.Force = False,
    ber: noise_options.Ber = None,
    burst: noise_options.Burst = None,
    burst_every: noise_options.BurstEvery = None,
    slip: noise_options.Slip = None,
    seed: noise_options.Seed = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Write a copy of FILE with seeded noise added."""
    noise = noise_options.noise_from(ber=ber, burst=burst, burst_every=burst_every, slip=slip)
    paths, target = settle_streams([file], output, report)
    if target is None:
        raise UsageError("name the damaged copy with -o; the file itself is never changed")

    def job(item: Input, turn: Turn) -> Result:
        channel = Channel(noise, seed)
        with (
            Source(item.path) as source,
            Output(target, force=force, source=source) as sink,
            binary_safe(sink),
        ):
            refuse_terminal_input(source)
            for chunk in source.chunks():
                sink.write(channel.apply(chunk))
                turn.advance(len(chunk))
            sink.commit()
        done = noise_options.describe_damage(channel.tally)
        line = f"{source.name} -> {sink.name}: {done} (seed {channel.seed})"
        return Result("damaged", line, {**channel.tally.as_dict(), "seed": channel.seed})

    return Batch(Inputs(paths), output=target, report=report, quiet=quiet).run(job)
