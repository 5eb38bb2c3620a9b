"""Runs the experiments, once it is sure that their results can be shown."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial

from hamstream.cli.exits import UsageError
from hamstream.cli.lab.page import print_json, print_sections
from hamstream.cli.lab.simulate import table
from hamstream.cli.output.messages import say
from hamstream.cli.output.progress import Progress
from hamstream.files.disk.output import Output
from hamstream.noise.simulation import Experiment, Point, measure
from hamstream.report import HamstreamError


def run_all(
    experiments: Sequence[Experiment], plot: str | None, *, as_json: bool, force: bool, quiet: bool
) -> None:
    draw = None if plot is None else _drawer(plot)
    with nullcontext() if plot is None else Output(plot, force=force) as output:
        total = sum(run.frames * run.frame_size for run in experiments)
        with Progress("simulating", lambda: total, quiet=quiet) as progress:
            points = [measure(run, progress.advance) for run in experiments]
        if draw and output:
            output.write(draw(points))
            output.commit()
    if as_json:
        for point in points:
            print_json(table.facts(point))
    elif not quiet:
        print_sections([table.setting(experiments[0])], table.rows(points), table.notes(points))
    elif plot is None:
        print_sections(table.rows(points))
    if plot is not None and not quiet:
        say(f"wrote {plot}")


def _drawer(path: str) -> Callable[[Sequence[Point]], bytes]:
    if not path.lower().endswith((".svg", ".png")):
        raise UsageError(f"--plot takes a name that ends in .svg or .png, not {path!r}")
    try:
        from hamstream.cli.lab.simulate.plot import draw
    except ImportError:
        raise HamstreamError(
            '--plot needs matplotlib: run pip install ".[plot]" in your clone of hamstream'
        ) from None
    return partial(draw, kind=path[-3:].lower())
