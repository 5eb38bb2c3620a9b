"""What `code show` and `code check` say of a code: its matrices, its tables and its bound."""

from collections.abc import Iterator

from hamstream.cli.errors import Exit, UsageError
from hamstream.cli.lab import description, page
from hamstream.cli.lab.loading import load_code, reduce_code, tell
from hamstream.cli.lab.request import Request
from hamstream.codes import LinearCode, gf2, parity_bits_for
from hamstream.codes.linear import fills_space
from hamstream.codes.matrices import transposed
from hamstream.codes.systematic import Reduction, RowOperation


def step_lines(request: Request, given: LinearCode, reduction: Reduction) -> list[str]:
    """Each operation, followed in a small code by the matrix that it leaves."""
    if request.parity_check is None:
        start, goal, derived = given.generator_matrix, "G to [I | A]", "H = [A^T | I]"
    else:
        start, goal, derived = given.check_matrix, "H to [A^T | I]", "G = [I | A]"
    drawn = given.length <= page.WIDEST
    rows = [gf2.from_bits(row) for row in start]
    lines = [f"Reducing {goal}", *(page.matrix(start, " " * 6) if drawn else [])]
    for number, step in enumerate(reduction.steps, 1):
        lines.append(f"  {number}. {_described(step)}")
        if drawn:
            step.apply(rows)
            lines += page.matrix([gf2.to_bits(row, given.length) for row in rows], " " * 6)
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


_MOST_LISTED_BITS = 1 << 21


def show_code(request: Request, systematic: bool, steps: bool, codewords: bool) -> Exit:
    given, notes = load_code(request)
    if codewords and given.length << given.dimension > _MOST_LISTED_BITS:
        most = (_MOST_LISTED_BITS // given.length).bit_length() - 1
        raise UsageError(
            f"2^{given.dimension} codewords are too many for --codewords; "
            f"expected at most {most} data bits at this length"
        )
    tell(request, notes)
    reduction = reduce_code(request, given) if systematic else None
    code = reduction.code if reduction else given
    if request.as_json:
        facts = _facts(code, request.transpose)
        if reduction:
            facts["column_order"] = reduction.column_order
            if steps:
                facts["steps"] = [step._asdict() for step in reduction.steps]
        if codewords:
            facts["codewords"] = [codeword for _, codeword in _codewords(code)]
        page.print_json(facts)
        return Exit.RIGHT
    page.print_sections(
        _summary(code, request, systematic),
        step_lines(request, given, reduction) if reduction and steps else [],
        [_moved_columns(reduction.column_order)] if reduction and reduction.moves_columns else [],
        *_matrices(code, request.transpose),
        _coverage(code),
        _syndromes(code),
        ["Codewords", *page.table([("message", "codeword"), *_codewords(code)])]
        if codewords
        else [],
    )
    return Exit.RIGHT


def _facts(code: LinearCode, transpose: bool) -> dict[str, object]:
    return {
        **description.code_facts(code),
        "G": transposed(code.generator_matrix) if transpose else code.generator_matrix,
        "H": code.check_matrix,
        "R": code.recovery_matrix,
        "data_positions": code.data_positions,
        "syndromes": code.syndrome_table,
    }


def _summary(code: LinearCode, request: Request, systematic: bool) -> list[str]:
    title = description.title(code, request.matrix_path is not None)
    rows = [
        ("rate", f"{code.dimension}/{code.length} = {code.rate:.3f}"),
        ("minimum distance", description.distance(code)),
        ("errors", description.ability(code)),
        ("perfect", "yes" if code.is_perfect else "no"),
    ]
    return [title + (", in systematic form" if systematic else ""), *page.table(rows)]


def _moved_columns(order: list[int]) -> str:
    moves = (f"{now} was {was}" for now, was in enumerate(order, 1) if now != was)
    return f"Columns were swapped, so this is an equivalent code: column {', '.join(moves)}."


def _matrices(code: LinearCode, transpose: bool) -> Iterator[list[str]]:
    def section(name: str, rows: tuple[str, ...] | list[str], rule: str) -> list[str]:
        return [f"{name} ({len(rows)} x {len(rows[0])}): {rule}", *page.matrix(rows)]

    if transpose:
        yield section("Generator G", transposed(code.generator_matrix), "codeword = G * message")
    else:
        yield section("Generator G", code.generator_matrix, "codeword = message * G")
    yield section("Parity-check H", code.check_matrix, "syndrome = H * word")
    yield section("Recovery R", code.recovery_matrix, "message = R * codeword")


def _coverage(code: LinearCode) -> list[str]:
    checks = list(zip(description.check_names(code), code.check_matrix, strict=True))
    heading = "Coverage: each check makes the number of ones at its positions even"
    if code.length > page.WIDEST:
        return [heading, *page.table([(name, page.ones_of(row)) for name, row in checks])]
    marks = str.maketrans("01", ".x")
    lines = [page.line(name, row.translate(marks)) for name, row in checks]
    return [heading, *(f"  {line}" for line in page.ruler(code) + lines)]


def _syndromes(code: LinearCode) -> list[str]:
    names, zero = page.roles(code), "0" * code.redundancy
    rows = [("syndrome", "meaning"), (zero, "no error")]
    for syndrome, positions in code.syndrome_table.items():
        places = " or ".join(f"{at} ({names[at - 1]})" if names else str(at) for at in positions)
        if syndrome == zero:
            rows[1] = (zero, f"no error, or an unseen one at position {places}")
        else:
            rows.append((syndrome, f"error at position {places}"))
    if len(rows) - 1 < 1 << code.redundancy:
        rows.append(("any other", "more than one error: detected, not corrected"))
    return ["Syndrome table, bits in the order of H's rows", *page.table(rows)]


def _codewords(code: LinearCode) -> list[tuple[str, str]]:
    """Each message and its codeword, in counting order."""
    sums = gf2.span(map(gf2.from_bits, reversed(code.generator_matrix)))
    return [
        (format(number, f"0{code.dimension}b"), gf2.to_bits(codeword, code.length))
        for number, codeword in enumerate(sums)
    ]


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
