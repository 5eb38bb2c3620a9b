"""A simulation's points as a picture. Importing this needs matplotlib."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import groupby
from math import ceil, floor, log10

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hamstream.cli.lab.table import overhead, setting
from hamstream.lab.simulate import Point

_COLOURS = ("#666666", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
_CURVE_STEPS = 120

Height = Callable[[Point], tuple[float, float | None]]
"""Where a point is drawn, and where theory would have it."""


def draw(points: Sequence[Point], kind: str) -> bytes:
    """The bytes of a file of this kind, `svg` or `png`."""
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    figure.suptitle(setting(points[0].experiment))
    delivered, left = figure.subplots(1, 2, sharex=True, width_ratios=(3, 2))
    delivered.set_title("Data delivered right (higher is better)")
    delivered.set(ylabel="% of frames with every bit right", ylim=(-4, 104))
    left.set_title("Wrong bits left (lower is better)")
    left.set_ylabel("share of data bits wrong after decoding")
    errors_left = _scale_for_errors(left, points)
    key = []
    for index, (name, group) in enumerate(groupby(points, lambda point: point.experiment.name)):
        series, colour = list(group), _COLOURS[index % len(_COLOURS)]
        size = max(11 - 2 * index, 4)  # points that coincide show as rings
        _series(delivered, series, _delivered, colour, size)
        _series(left, series, errors_left, colour, size)
        label = f"{name}: {overhead(series[0].experiment)} overhead"
        key.append(Line2D([], [], color=colour, marker="o", linestyle="", label=label))
    for axes in (delivered, left):
        axes.set(xscale="log", xlabel="channel bit error rate")
        axes.grid(color="#e4e4e4")
    key.append(Line2D([], [], color="k", linewidth=1, label="closed form, independent flips"))
    key.append(Line2D([], [], color="k", linestyle=":", label="joins measured points"))
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    picture = BytesIO()
    # Words stay text, and the same points give the same bytes.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "hamstream"}):
        figure.savefig(picture, format=kind, dpi=130, metadata={"Date": None})
    return picture.getvalue()


def _delivered(point: Point) -> tuple[float, float | None]:
    theory = point.frame_loss.theory
    right = 1 - point.lost_frames / point.experiment.frames
    return 100 * right, None if theory is None else 100 * (1 - theory)


def _scale_for_errors(axes: Axes, points: Sequence[Point]) -> Height:
    """A log scale with a row below it for "none seen".

    An upper bound drawn as a point would rank a code that never failed below one that did.
    """
    lowest = floor(log10(1 / max(point.bits for point in points)))
    powers = range(0, lowest - 1, -ceil(-lowest / 10))
    none_seen = 10.0 ** (lowest - 1)
    axes.set(yscale="log", ylim=(none_seen / 3, 1))
    axes.set_yticks(
        [*(10.0**power for power in powers), none_seen],
        [*(f"1e{power}" if power else "1" for power in powers), "none seen"],
    )
    axes.set_yticks([], minor=True)
    axes.axhspan(none_seen / 3, none_seen * 3, color="#f2f2f2")

    def height(point: Point) -> tuple[float, float | None]:
        theory = point.errors_left.theory
        seen = point.wrong_bits / point.bits or none_seen
        return seen, None if theory is None else max(theory, none_seen)

    return height


def _series(axes: Axes, series: list[Point], height: Height, colour: str, size: float) -> None:
    rates = [point.experiment.ber for point in series]
    seen, theories = zip(*map(height, series), strict=True)
    axes.plot(rates, seen, "o:" if None in theories else "o", color=colour, ms=size)
    if None in theories:
        return
    first, low, high = series[0], rates[0], rates[-1]
    if low == high:
        low, high = low / 2, min(2 * high, 0.5)
    rates = [low * (high / low) ** (step / _CURVE_STEPS) for step in range(_CURVE_STEPS + 1)]
    along = [replace(first, experiment=replace(first.experiment, ber=rate)) for rate in rates]
    axes.plot(rates, [height(point)[1] or 0 for point in along], color=colour, linewidth=1)
