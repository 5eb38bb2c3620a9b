"""What can be said of a code as a whole, in words and as JSON."""

from hamstream.cli.lab.page import listed, roles
from hamstream.codes import LinearCode
from hamstream.units import counted


def title(code: LinearCode, from_matrix: bool) -> str:
    size = f"({code.length},{code.dimension})"
    if from_matrix:
        return f"{size} linear code"
    extended = code.overall_check is not None
    full_length = (1 << (code.redundancy - extended)) - 1 + extended
    shortened = f", shortened from ({full_length},{full_length - code.redundancy})"
    kind = "extended Hamming code" if extended else "Hamming code"
    return f"{size} {kind}{shortened if code.length < full_length else ''}"


def check_names(code: LinearCode) -> list[str]:
    """A name for each row of H: the parity bit that it sets, or else its number."""
    names = [f"check {number}" for number in range(1, code.redundancy + 1)]
    bit_names, overall = roles(code), code.overall_check
    for syndrome, positions in code.syndrome_table.items():
        if overall is not None and syndrome.count("1") > 1:
            syndrome = f"{syndrome[:overall]}0{syndrome[overall + 1 :]}"
        if bit_names and syndrome.count("1") == 1:
            for position in positions:
                if bit_names[position - 1].startswith("p"):
                    names[syndrome.index("1")] = bit_names[position - 1]
    return names


def flaws(code: LinearCode) -> str:
    """Why a code does not correct one error."""
    zero, equal = _bad_columns(code)
    reasons = [f"columns {listed(group)} of H are equal" for group in equal]
    if len(zero) == 1:
        reasons.insert(0, f"column {zero[0]} of H is zero")
    elif zero:
        reasons.insert(0, f"columns {listed(zero)} of H are zero")
    return "; ".join(reasons)


def ability(code: LinearCode) -> str:
    if not code.corrects_one_error:
        return f"cannot correct one error: {flaws(code)}"
    least, _ = code.distance_bounds
    if least <= 4:
        return "corrects one error" + (" and detects two" if least == 4 else "")
    return f"corrects one error; its distance would allow {counted((least - 1) // 2, 'error')}"


def distance(code: LinearCode) -> str:
    least, most = code.distance_bounds
    if least == most:
        return str(least)
    return f"at least {least} and at most {most} (too large to search in full)"


def code_facts(code: LinearCode) -> dict[str, object]:
    zero, equal = _bad_columns(code)
    return {
        "n": code.length,
        "k": code.dimension,
        "rate": code.rate,
        "distance": code.minimum_distance,
        "distance_bounds": code.distance_bounds,
        "perfect": code.is_perfect,
        "corrects_one_error": code.corrects_one_error,
        "zero_columns": zero,
        "equal_columns": equal,
    }


def _bad_columns(code: LinearCode) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
    table = dict(code.syndrome_table)
    zero = table.pop("0" * code.redundancy, ())
    return zero, [positions for positions in table.values() if len(positions) > 1]
