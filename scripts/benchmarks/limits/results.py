"""What the search found, as a Markdown table."""

from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.limits.damage import Damage


@dataclass(frozen=True)
class Result:
    name: str
    overhead: float
    """Bytes stored beyond the data, as a share of it."""
    limits: dict[str, float | None]
    """By the name of the damage."""


def shown(damage: Damage, level: float | None) -> str:
    if level is None:
        return "none"
    return ("at least " if level == damage.levels[-1] else "") + damage.show(level)


def markdown(damages: Sequence[Damage], results: Sequence[Result]) -> str:
    """The best of each row is bold."""
    rows = [["most damage survived", *(result.name for result in results)]]
    for damage in damages:
        levels = [result.limits[damage.name] for result in results]
        best = max(level or 0 for level in levels)
        cells = [("**{}**" if at == best else "{}").format(shown(damage, at)) for at in levels]
        rows.append([f"{damage.name}: {damage.unit}", *cells])
    rows.append(["stored beyond the data", *(f"{result.overhead:.1%}" for result in results)])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
