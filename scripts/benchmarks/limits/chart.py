"""What the search found, as one chart. Importing this needs matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.limits.damage import Damage
from benchmarks.limits.results import Result, shown
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_OURS, _THEIRS = "#0072b2", "#a6a6a6"


def draw(path: Path, title: str, damages: Sequence[Damage], results: Sequence[Result]) -> None:
    """A panel for each damage. The white ground keeps it readable on a dark page."""
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "hamstream", "font.size": 9}):
        figure = Figure(figsize=(9, 6), layout="constrained", facecolor="white")
        figure.suptitle(title, fontsize=12)
        *panels, last = figure.subplots(3, 2).flat
        for axes, damage in zip(panels, damages, strict=True):
            levels = [result.limits[damage.name] for result in results]
            labels = [shown(damage, level) for level in levels]
            _bars(axes, f"{damage.name}: {damage.unit}", results, levels, labels)
        costs = [result.overhead for result in results]
        labels = [f"{cost:.1%}" for cost in costs]
        _bars(last, "cost: stored beyond the data", results, costs, labels)
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def _bars(
    axes: Axes,
    title: str,
    results: Sequence[Result],
    values: Sequence[float | None],
    labels: Sequence[str],
) -> None:
    names, lengths = [result.name for result in results], [value or 0 for value in values]
    colours = [_OURS if name.startswith("hamstream") else _THEIRS for name in names]
    axes.bar_label(axes.barh(names, lengths, color=colours, height=0.72), labels, padding=3)
    axes.set_title(title, loc="left", fontweight="bold", fontsize=9)
    axes.set(xticks=[], xlim=(0, 1.3 * max(lengths) or 1))
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
