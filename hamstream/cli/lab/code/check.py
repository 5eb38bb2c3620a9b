"""`code check`: the Hamming bound, worked out."""

from hamstream.cli.exits import Exit
from hamstream.cli.lab import page
from hamstream.cli.lab.code import description
from hamstream.cli.lab.code.loading import load_code, tell
from hamstream.cli.lab.code.request import Request
from hamstream.codes import LinearCode, parity_bits_for
from hamstream.codes.bounds import fills_space


def check_code(request: Request) -> Exit:
    request.require_one_code()
    code, notes = (None, []) if request.matrix_path is None else load_code(request)
    tell(request, notes)
    length, data_bits = (code.length, code.dimension) if code else request.size()
    shortest = data_bits + parity_bits_for(data_bits)
    corrects = code.corrects_one_error if code else length >= shortest
    if request.as_json:
        bound = {
            "n": length,
            "k": data_bits,
            "parity_bits": length - data_bits,
            "meets_bound": length >= shortest,
            "smallest_n": shortest,
            "corrects_one_error": corrects,
            "perfect": fills_space(length, data_bits),
        }
        page.print_json(bound | (description.code_facts(code) if code else {}))
    elif not request.quiet:
        page.print_sections(
            _bound_lines(length, length - data_bits),
            _matrix_verdict(code) if code else [],
            [] if code and length >= shortest else _size_verdict(length, data_bits, shortest),
        )
    return Exit.RIGHT if corrects else Exit.LOST


def _bound_lines(length: int, checks: int) -> list[str]:
    cases = length + 1
    syndromes = f"2^{checks} = {1 << checks}" if checks <= 64 else f"2^{checks}"
    compared = 1 << min(checks, 64)  # more than any N that can be given
    sign = "=" if compared == cases else ">" if compared > cases else "<"
    rows = [
        ("parity bits", f"N - K = {length} - {length - checks} = {checks}"),
        ("syndromes", syndromes),
        ("cases", f"no error, or one in any position: 1 + {length} = {cases}"),
        ("bound", f"{syndromes} {sign} {cases}, so it {'fails' if sign == '<' else 'holds'}"),
    ]
    return ["Hamming bound: correcting one error takes 2^(N-K) >= N + 1", *page.table(rows)]


def _size_verdict(length: int, data_bits: int, shortest: int) -> list[str]:
    name = f"({length},{data_bits})"
    smallest = f"The smallest N that can is {shortest}: ({shortest},{data_bits})."
    if length < shortest:
        return [f"{name} cannot correct one error. {smallest}"]
    if fills_space(length, data_bits):
        return [f"{name} can correct one error, and is perfect: every syndrome is used."]
    spare = f"{name} can correct one error, and is not perfect: syndromes are left over."
    return [spare] if length == shortest else [spare, smallest]


def _matrix_verdict(code: LinearCode) -> list[str]:
    return [
        f"This ({code.length},{code.dimension}) code {description.ability(code)}.",
        f"It is {'perfect' if code.is_perfect else 'not perfect'}. "
        f"Its minimum distance is {description.distance(code)}.",
    ]
