"""A simulation's points as a picture. Importing this needs matplotlib."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import groupby

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hamstream.cli.lab.simulation.text import setting
from hamstream.noise.simulation import CONFIDENCE, Point, Share

_COLOURS = ("#666666", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
_CURVE_STEPS = 60


def draw(points: Sequence[Point], kind: str) -> bytes:
    """The bytes of a file of this kind, `svg` or `png`."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    figure.suptitle(setting(points[0].experiment))
    bits, frames = figure.subplots(1, 2, sharex=True)
    key = []
    for index, (name, group) in enumerate(groupby(points, lambda point: point.experiment.name)):
        series, colour = list(group), _COLOURS[index % len(_COLOURS)]
        size = max(9 - 1.2 * index, 4)  # points that coincide show as rings
        _series(bits, series, lambda point: point.errors_left, colour, size)
        _series(frames, series, lambda point: point.frame_loss, colour, size)
        key.append(Line2D([], [], color=colour, marker="o", linestyle="", label=name))
    for axes, label in ((bits, "data bits wrong after decoding"), (frames, "frames lost")):
        axes.set(xscale="log", yscale="log", xlabel="channel bit error rate")
        axes.set_ylabel(f"share of {label}")
        axes.grid(color="#e4e4e4")
    frames.set_ylim(0.3 / points[0].experiment.frames, 1.5)
    bound = f"no failure seen: {CONFIDENCE:.0%} upper bound"
    key.append(Line2D([], [], color="k", linewidth=1, label="closed form, independent flips"))
    key.append(Line2D([], [], color="k", marker="v", fillstyle="none", linestyle="", label=bound))
    figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
    picture = BytesIO()
    # Words stay text, and the same points give the same bytes.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "hamstream"}):
        figure.savefig(picture, format=kind, dpi=130, metadata={"Date": None})
    return picture.getvalue()


def _series(
    axes: Axes, series: list[Point], read: Callable[[Point], Share], colour: str, size: float
) -> None:
    for point in series:
        share = read(point)
        marker, fill = ("v", "none") if share.is_bound else ("o", colour)
        axes.plot(point.experiment.ber, share.value, marker, color=colour, mfc=fill, ms=size)
    first, low, high = series[0], series[0].experiment.ber, series[-1].experiment.ber
    if read(first).theory is None:
        seen = [point for point in series if not read(point).is_bound]
        rates, shares = [p.experiment.ber for p in seen], [read(p).value for p in seen]
        axes.plot(rates, shares, ":", color=colour, linewidth=1)
        return
    if low == high:
        low, high = low / 2, min(2 * high, 0.5)
    rates = [low * (high / low) ** (step / _CURVE_STEPS) for step in range(_CURVE_STEPS + 1)]
    along = [replace(first, experiment=replace(first.experiment, ber=rate)) for rate in rates]
    axes.plot(rates, [read(point).theory or 0 for point in along], color=colour, linewidth=1)
