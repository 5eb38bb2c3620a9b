"""A simulation's points as a table and as JSON."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from hamstream.cli.lab.page import table
from hamstream.lab.simulate import CONFIDENCE, Experiment, Point, Share
from hamstream.units import counted, format_size


def setting(run: Experiment) -> str:
    errors = f"Errors in runs of {format_size(run.burst)}" if run.burst else "Independent flips"
    frames = f"{counted(run.frames, 'frame')} of {format_size(run.frame_size)}"
    return f"{errors}; {frames} a point; seed {run.seed}"


def overhead(run: Experiment) -> str:
    return f"{100 * run.overhead:.3g}%"


def rows(points: Sequence[Point]) -> list[str]:
    lines = [["code", "overhead", "BER", "delivered", "errors left", "theory"]]
    for point in points:
        run, left = point.experiment, point.errors_left
        lines.append(
            [
                run.name.replace(" not interleaved", " in line"),
                overhead(run),
                f"{run.ber:.4g}",
                f"{1000 * (run.frames - point.lost_frames) // run.frames / 10:g}%",
                _shown(left),
                "-" if left.theory is None else f"{left.theory:.2e}",
            ]
        )
    return table(lines, indent="")


def notes(points: Sequence[Point]) -> list[str]:
    lines = [
        "BER: the share of bits that the channel flips.",
        "delivered: the share of frames in which every bit of data came out right.",
        "errors left: the share of data bits that are wrong after decoding.",
    ]
    if not all(point.experiment.interleaved for point in points):
        lines.append("in line: not interleaved, but stored one whole codeword after another.")
    if points[0].experiment.burst:
        lines.append("theory: for independent flips, which interleaving makes of a short run.")
    if not all(point.wrong_bits for point in points):
        lines.append(f"none: nothing failed. More --frames lower the {CONFIDENCE:.0%} upper bound.")
    return lines


def facts(point: Point) -> dict[str, object]:
    run = point.experiment
    return {
        "code": run.name,
        "n": run.rows,
        "k": run.data_rows,
        "overhead": run.overhead,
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
        "delivered": 1 - point.lost_frames / run.frames,
        **_share_facts("errors_left", point.errors_left),
        **_share_facts("frame_loss", point.frame_loss),
    }


def _share_facts(name: str, share: Share) -> dict[str, float | None]:
    return {
        name: None if share.is_bound else share.value,
        f"{name}_bound": share.value if share.is_bound else None,
        f"{name}_theory": share.theory,
    }


def _shown(share: Share) -> str:
    if not share.is_bound:
        return f"{share.value:.2e}"
    rounded_up = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(share.value))
    return f"none (< {float(rounded_up):.2e})"
