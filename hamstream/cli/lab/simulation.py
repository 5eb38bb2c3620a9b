"""From the flags of `simulate` to its experiments, and from those to what is shown."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial

from hamstream.cli.errors import UsageError
from hamstream.cli.flags import options_from
from hamstream.cli.lab import table
from hamstream.cli.lab.page import print_json, print_sections
from hamstream.cli.messages import say
from hamstream.cli.progress import Bar
from hamstream.codec import CROSSED_CODES, Code
from hamstream.container import Options
from hamstream.disk.output import Output
from hamstream.lab.simulate import Experiment, Point, measure
from hamstream.report import HamstreamError
from hamstream.units import format_size, parse_probability

_CODES = ["none", "8,4", "72,64", "crossed"]
_RATES = ["1e-5,1e-4,3e-4,1e-3,3e-3,1e-2,3e-2"]
_LOWEST_RATE = 1e-15
_FRAME_SIZE, _SMALLEST_FRAME, _LARGEST_FRAME = 256 << 10, 1 << 10, 64 << 20


def plan(
    codes: list[str] | None,
    rates: list[str] | None,
    burst: int,
    frames: int,
    frame_size: int | None,
    seed: int,
) -> list[Experiment]:
    """Code by code, and each by rising error rate."""
    size = _FRAME_SIZE if frame_size is None else frame_size
    if not _SMALLEST_FRAME <= size <= _LARGEST_FRAME:
        raise UsageError(f"--frame-size must be from 1K to 64M, not {format_size(size)}")
    if burst > size:
        raise UsageError(f"--burst must fit in a frame of {format_size(size)}; see --frame-size")
    chosen = dict.fromkeys(map(_code, codes or _CODES))
    bers = sorted({_rate(text) for listed in rates or _RATES for text in listed.split(",")})
    experiments = [
        Experiment(code, ber, frames, size, burst, interleaved, seed)
        for code in chosen
        for interleaved in ((False, True) if burst and code and not code.crossed else (True,))
        for ber in bers
    ]
    for run in experiments:
        if run.code and run.code.crossed and 8 * run.width < run.rows:
            least = format_size(run.rows // 8 * run.data_rows)
            raise UsageError(f"{run.name} needs a --frame-size of {least} or more")
    return experiments


def _code(text: str) -> Code | None:
    crossed = {f"crossed:{rows}": code for rows, code in CROSSED_CODES.items()}
    named = {"none": None, "crossed": Options().row_code, **crossed}
    if (name := text.strip().lower()) in named:
        return named[name]
    if "," not in name:
        raise UsageError(f"--code takes N,K such as 8,4, or {', '.join(named)}; not {text!r}")
    return options_from(None, text).row_code


def _rate(text: str) -> float:
    try:
        rate = parse_probability(text)
    except ValueError as error:
        raise UsageError(f"--ber: {error}") from None
    if not _LOWEST_RATE <= rate <= 0.5:
        raise UsageError(f"--ber must be from {_LOWEST_RATE} to 0.5, not {text.strip()}")
    return rate


def run_all(
    experiments: Sequence[Experiment], plot: str | None, *, as_json: bool, force: bool, quiet: bool
) -> None:
    draw = None if plot is None else _drawer(plot)
    with nullcontext() if plot is None else Output(plot, force=force) as output:
        total = sum(run.frames * run.frame_size for run in experiments)
        with Bar("simulating", lambda: total, quiet=quiet) as progress:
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
        from hamstream.cli.lab.plot import draw
    except ImportError:
        raise HamstreamError(
            '--plot needs matplotlib: run pip install ".[plot]" in your clone of hamstream'
        ) from None
    return partial(draw, kind=path[-3:].lower())
