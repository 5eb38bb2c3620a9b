"""`hamstream simulate`: its flags. The work is imported only when run, for a quick --help."""

from collections.abc import Mapping
from typing import Annotated

import typer

from hamstream.cli.command import Command, command
from hamstream.cli.flags import Force, size_option
from hamstream.cli.presenter import Presenter


@command
class Simulate(Command):
    """Measure how much data each code delivers right through noise.

    For example: hamstream simulate --ber 1e-3,1e-2 --plot codes.svg
    """

    codes: Annotated[
        list[str] | None,
        typer.Option(
            "--code",
            metavar="CODE",
            help="none, an extended code N,K, crossed, or crossed:N for N rows. Repeatable."
            "  [default: none 8,4 72,64 crossed]",
        ),
    ] = None
    rates: Annotated[
        list[str] | None,
        typer.Option(
            "--ber",
            metavar="P",
            help="A channel bit error rate, or several with commas. Repeatable."
            "  [default: 1e-5 to 3e-2]",
        ),
    ] = None
    burst: Annotated[
        int | None,
        size_option("--burst", "Damage runs of this length, not single bits."),
    ] = None
    frames: Annotated[
        int,
        typer.Option("--frames", min=1, max=10**9, metavar="N", help="Frames to try at each rate."),
    ] = 100
    frame_size: Annotated[
        int | None, size_option("--frame-size", "Data in a frame, 1K to 64M.  [default: 256K]")
    ] = None
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="The same seed gives the same figures.")
    ] = 0
    plot: Annotated[
        str | None, typer.Option("--plot", metavar="OUT", help="Also draw a .svg or .png file.")
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, a line for each row.")] = (
        False
    )
    force: Force = False
    quiet: Annotated[
        bool,
        typer.Option("--quiet", "-q", help="No notes or progress, and with --plot no table."),
    ] = False

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        return {"without --plot": {"--force": self.force and self.plot is None}}

    def run(self, show: Presenter) -> None:
        from hamstream.cli.lab.simulation import plan, run_all

        experiments = plan(
            self.codes, self.rates, self.burst or 0, self.frames, self.frame_size, self.seed
        )
        run_all(experiments, self.plot, as_json=self.as_json, force=self.force, quiet=self.quiet)
