"""`hamstream damage`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream.cli import flags, noise_flags
from hamstream.cli.batch import Batch, Shown
from hamstream.cli.command import Command, command
from hamstream.cli.errors import UsageError
from hamstream.cli.presenter import Presenter
from hamstream.disk.names import input_name, output_name
from hamstream.noise import Noise

if TYPE_CHECKING:
    from hamstream.files.damage import DamagedFile


@command
class Damage(Command):
    """Write a copy of FILE with seeded noise added."""

    file: Annotated[str, typer.Argument(metavar="[FILE]", help="None, or -, is stdin.")] = "-"
    output: flags.OutputPath = None
    force: flags.Force = False
    ber: noise_flags.Ber = None
    burst: noise_flags.NoiseBurst = None
    burst_every: noise_flags.BurstEvery = None
    slip: noise_flags.Slip = None
    seed: noise_flags.Seed = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def noise(self) -> Noise:
        return noise_flags.noise_from(
            ber=self.ber, burst=self.burst, burst_every=self.burst_every, slip=self.slip
        )

    def check(self) -> None:
        self.noise()
        flags.check_stdout([self.file], self.output, self.report)
        if self.output is None and self.file != "-":
            raise UsageError("name the damaged copy with -o; the file itself is never changed")

    def data_paths(self) -> Iterable[str | None]:
        return self.file, self.output

    def run(self, show: Presenter) -> None:
        from hamstream.files.damage import damage

        following = show.following(Batch(show, _describe).add)
        damage(
            [self.file], self.output or "-", self.noise(), self.seed, force=self.force, **following
        )


def _describe(file: "DamagedFile") -> Shown:
    names, done = (
        f"{input_name(file.path)} -> {output_name(file.output)}",
        noise_flags.describe_damage(file.tally),
    )
    return Shown("damaged", f"{names}: {done} (seed {file.seed})")
