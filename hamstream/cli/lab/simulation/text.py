"""A simulation's points as a table and as JSON."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from hamstream.cli.lab.layout import counted, table
from hamstream.noise.simulation import CONFIDENCE, Experiment, Point, Share
from hamstream.units import format_size


def setting(run: Experiment) -> str:
    errors = f"Errors in runs of {format_size(run.burst)}" if run.burst else "Independent flips"
    frames = f"{counted(run.frames, 'frame')} of {format_size(run.frame_size)}"
    return f"{errors}; {frames} a point; seed {run.seed}"


def rows(points: Sequence[Point]) -> list[str]:
    lines = [["code", "channel BER", "errors left", "theory", "frames lost", "independent trials"]]
    for point in points:
        run, left = point.experiment, point.errors_left
        lines.append(
            [
                run.name,
                f"{run.ber:g}",
                _shown(left, ".2e"),
                "-" if left.theory is None else f"{left.theory:.2e}",
                _shown(point.frame_loss, ".3g", scale=100) + "%",
                f"{run.trials:,} {run.trial}{'s' * (run.trials > 1)}",
            ]
        )
    return table(lines, indent="")


def notes(points: Sequence[Point]) -> list[str]:
    lines = ["errors left: the share of data bits that are wrong after decoding."]
    if points[0].experiment.burst:
        lines.append("theory: for independent flips, which interleaving makes of a short run.")
    if not all(point.wrong_bits for point in points):
        lines.append(
            f"<: nothing failed, so this is a {CONFIDENCE:.0%} upper bound; more --frames lower it."
        )
    return lines


def facts(point: Point) -> dict[str, object]:
    run = point.experiment
    return {
        "code": run.name,
        "n": run.rows,
        "k": run.data_rows,
        "interleaved": run.interleaved,
        "ber": run.ber,
        "burst": run.burst,
        "seed": run.seed,
        "frames": run.frames,
        "bits": point.bits,
        "trial": run.trial,
        "trials": run.trials,
        "wrong_bits": point.wrong_bits,
        "lost_frames": point.lost_frames,
        **_share_facts("errors_left", point.errors_left),
        **_share_facts("frame_loss", point.frame_loss),
    }


def _share_facts(name: str, share: Share) -> dict[str, float | None]:
    return {
        name: None if share.is_bound else share.value,
        f"{name}_bound": share.value if share.is_bound else None,
        f"{name}_theory": share.theory,
    }


def _shown(share: Share, style: str, scale: int = 1) -> str:
    value = scale * share.value
    if not share.is_bound:
        return format(value, style)
    rounded_up = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(value))
    return f"< {float(rounded_up):{style}}"
