"""`code encode`: the codewords, and for a single message how its codeword comes about."""

from hamstream.cli.exits import Exit
from hamstream.cli.lab import page
from hamstream.cli.lab.code import grid
from hamstream.cli.lab.code.description import check_names
from hamstream.cli.lab.code.loading import load_work
from hamstream.cli.lab.code.request import Request
from hamstream.codes import LinearCode, gf2


def encode_words(request: Request, arguments: list[str], systematic: bool) -> Exit:
    code, messages = load_work(request, arguments, systematic, "message")
    if len(messages) == 1 and not (request.quiet or request.as_json):
        # On stderr, since scripts take stdout for the codeword.
        by_checks = None if request.generator else _by_checks(code, *messages)
        page.say_sections(*(by_checks or _by_rows(code, *messages)))
    for message in messages:
        if request.as_json:
            page.print_json({"message": message, "codeword": code.encode(message)})
        else:
            print(code.encode(message))
    return Exit.RIGHT


def _by_checks(code: LinearCode, message: str) -> list[list[str]] | None:
    """Each parity bit from the check that lacks only that bit; None if they must be solved for."""
    codeword, names = code.encode(message), grid.roles(code)
    known = sum(1 << (at - 1) for at in code.data_positions or ())
    placed = "".join(bit if known >> at & 1 else "_" for at, bit in enumerate(codeword))
    waiting = dict(zip(map(gf2.from_bits, code.check_matrix), check_names(code), strict=True))
    steps = []
    while waiting:
        check = next((row for row in waiting if (row & ~known).bit_count() == 1), None)
        if check is None or not names:
            return None
        name, at = waiting.pop(check), (check & ~known).bit_length() - 1
        outcome = f"{'odd: ' if codeword[at] == '1' else 'even:'} {names[at]} = {codeword[at]}"
        if code.length <= grid.WIDEST:
            cells = [bit if check >> on & 1 else "." for on, bit in enumerate(codeword)]
            steps.append(grid.line(name, [*cells[:at], "_", *cells[at + 1 :]], outcome))
        else:
            ones = (check & known & gf2.from_bits(codeword)).bit_count()
            tally = f"{ones:>4} of its other {check.bit_count() - 1:>4} bits set"
            steps.append(page.labelled(name, f"{tally}, {outcome}"))
        known |= check
    return [
        grid.ruler(code) + grid.word_lines("message", placed),
        ["Each parity bit makes the number of ones in its check even.", *steps],
        grid.word_lines("codeword", codeword),
    ]


def _by_rows(code: LinearCode, message: str) -> list[list[str]]:
    chosen = [number for number, bit in enumerate(message, 1) if bit == "1"]
    picked = f"row{'s' * (len(chosen) > 1)} {page.listed(chosen)}" if chosen else "no row"
    lines = grid.ruler(code)
    for number in chosen:
        lines += grid.word_lines(f"row {number}", code.generator_matrix[number - 1])
    return [
        [page.labelled("message", f"{message}: its ones pick {picked} of G, to be added by XOR")],
        lines,
        grid.word_lines("codeword", code.encode(message)),
    ]
