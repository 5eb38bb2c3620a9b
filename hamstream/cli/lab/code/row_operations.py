"""`code show --steps`: the way to systematic form."""

from hamstream.cli.lab import page
from hamstream.cli.lab.code import grid
from hamstream.cli.lab.code.request import Request
from hamstream.codes import LinearCode, gf2
from hamstream.codes.systematic import Reduction, RowOperation


def step_lines(request: Request, given: LinearCode, reduction: Reduction) -> list[str]:
    """Each operation, followed in a small code by the matrix that it leaves."""
    if request.parity_check is None:
        start, goal, derived = given.generator_matrix, "G to [I | A]", "H = [A^T | I]"
    else:
        start, goal, derived = given.check_matrix, "H to [A^T | I]", "G = [I | A]"
    drawn = given.length <= grid.WIDEST
    rows = [gf2.from_bits(row) for row in start]
    lines = [f"Reducing {goal}", *(grid.matrix(start, " " * 6) if drawn else [])]
    for number, step in enumerate(reduction.steps, 1):
        lines.append(f"  {number}. {_described(step)}")
        if drawn:
            step.apply(rows)
            lines += grid.matrix([gf2.to_bits(row, given.length) for row in rows], " " * 6)
    if not reduction.steps:
        lines.append("  It has that form already.")
    lines.append(f"  Then {derived}.")
    if request.matrix_path is None and given.overall_check is not None:
        lines.append("  Adding its other rows to the last gives the overall check, a row of ones.")
    return lines


def _described(step: RowOperation) -> str:
    if step.operation == "add_row":
        rows = "rows" if len(step.targets) > 1 else "row"
        return f"add row {step.source} to {rows} {page.listed(step.targets)}"
    kind = "rows" if step.operation == "swap_rows" else "columns"
    return f"swap {kind} {step.source} and {step.targets[0]}"
