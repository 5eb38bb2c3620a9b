"""`code show`: the matrices and tables of a code."""

from collections.abc import Iterator

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.lab import page
from hamstream.cli.lab.code import description, grid
from hamstream.cli.lab.code.loading import load_code, reduce_code, tell
from hamstream.cli.lab.code.request import Request
from hamstream.cli.lab.code.row_operations import step_lines
from hamstream.codes import LinearCode, gf2
from hamstream.codes.matrices import transposed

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
        return [f"{name} ({len(rows)} x {len(rows[0])}): {rule}", *grid.matrix(rows)]

    if transpose:
        yield section("Generator G", transposed(code.generator_matrix), "codeword = G * message")
    else:
        yield section("Generator G", code.generator_matrix, "codeword = message * G")
    yield section("Parity-check H", code.check_matrix, "syndrome = H * word")
    yield section("Recovery R", code.recovery_matrix, "message = R * codeword")


def _coverage(code: LinearCode) -> list[str]:
    checks = list(zip(description.check_names(code), code.check_matrix, strict=True))
    heading = "Coverage: each check makes the number of ones at its positions even"
    if code.length > grid.WIDEST:
        return [heading, *page.table([(name, grid.ones_of(row)) for name, row in checks])]
    marks = str.maketrans("01", ".x")
    lines = [grid.line(name, row.translate(marks)) for name, row in checks]
    return [heading, *(f"  {line}" for line in grid.ruler(code) + lines)]


def _syndromes(code: LinearCode) -> list[str]:
    names, zero = grid.roles(code), "0" * code.redundancy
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
