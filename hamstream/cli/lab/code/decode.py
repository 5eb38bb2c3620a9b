"""`code decode`: the checks of a word, how its syndrome names a position, and the verdict."""

from hamstream.cli.exits import Exit
from hamstream.cli.lab import page
from hamstream.cli.lab.code import grid
from hamstream.cli.lab.code.description import check_names
from hamstream.cli.lab.code.loading import load_work
from hamstream.cli.lab.code.request import Request
from hamstream.cli.output.messages import complain
from hamstream.codes import Decoding, LinearCode, gf2

_VERDICTS = {
    "no_error": "no error",
    "single_error": "one error, at position {}: corrected",
    "overall_parity_error": "the overall parity bit alone, at position {}: corrected",
    "double_error": "two errors: detected, not corrected",
    "no_position": "uncorrectable: the syndrome names no position",
    "ambiguous": "uncorrectable: the syndrome names more than one position",
}


def decode_words(request: Request, arguments: list[str], systematic: bool) -> Exit:
    code, words = load_work(request, arguments, systematic, "word")
    decoded = [(word, code.decode(word)) for word in words]
    if request.as_json:
        for word, decoding in decoded:
            page.print_json(decoding_facts(word, decoding))
    elif request.quiet:
        for number, (_, decoding) in enumerate(decoded, 1):
            print(decoding.message or "?" * code.dimension)
            if decoding.message is None:
                complain(f"word {number}: {_verdict(decoding)}")
    elif len(decoded) == 1:
        ((word, decoding),) = decoded
        page.print_sections(
            grid.ruler(code) + grid.word_lines("received", word),
            check_lines(code, word, decoding),
            conclusion_lines(code, decoding),
            result_lines(decoding, "message"),
        )
    else:
        _print_table(decoded)
    return Exit.RIGHT if all(decoding.message for _, decoding in decoded) else Exit.LOST


def decoding_facts(word: str, decoding: Decoding) -> dict[str, object]:
    return {"received": word, "status": decoding.status, **decoding._asdict()}


def check_lines(code: LinearCode, word: str, decoding: Decoding) -> list[str]:
    """Each parity check: the bits that it covers, and whether their sum is even."""
    lines = []
    received = gf2.from_bits(word)
    for name, row, bit in zip(check_names(code), code.check_matrix, decoding.syndrome, strict=True):
        outcome = "odd:  1, fails" if bit == "1" else "even: 0"
        if code.length <= grid.WIDEST:
            cells = [seen if on == "1" else "." for seen, on in zip(word, row, strict=True)]
            lines.append(grid.line(name, cells, outcome))
        else:
            ones = (gf2.from_bits(row) & received).bit_count()
            tally = f"{ones:>4} of its {row.count('1'):>4} bits set"
            lines.append(page.labelled(name, f"{tally}, {outcome}"))
    return lines


def conclusion_lines(code: LinearCode, decoding: Decoding) -> list[str]:
    first, *others = _reading(code, decoding)
    return [
        page.labelled("syndrome", f"{decoding.syndrome}: {first}"),
        *(page.labelled("", line) for line in others),
        page.labelled("verdict", _verdict(decoding)),
    ]


def result_lines(decoding: Decoding, message_label: str) -> list[str]:
    if decoding.codeword is None:
        return []
    if decoding.position is None:
        word = grid.word_lines("codeword", decoding.codeword)
    else:
        word = grid.word_lines("corrected", decoding.codeword, [decoding.position])
    return [*word, page.labelled(message_label, decoding.message)]


def _print_table(decoded: list[tuple[str, Decoding]]) -> None:
    """A row for each word or, if that would be too wide, a paragraph."""
    heading = ("received", "syndrome", "codeword", "message", "verdict")
    rows = [
        (word, found.syndrome, found.codeword or "-", found.message or "-", _in_brief(found))
        for word, found in decoded
    ]
    lines = page.table([heading, *rows], indent="")
    if max(map(len, lines)) <= page.WIDTH:
        page.print_sections(lines)
    else:
        page.print_sections(*(map(page.labelled, heading, row) for row in rows))


def _verdict(decoding: Decoding) -> str:
    return _VERDICTS[decoding.case].format(decoding.position)


def _in_brief(decoding: Decoding) -> str:
    if decoding.position:
        return f"corrected bit {decoding.position}"
    return _verdict(decoding).partition(":")[0]


def _reading(code: LinearCode, decoding: Decoding) -> list[str]:
    """How the syndrome leads to the verdict."""
    if decoding.case == "no_error":
        return ["every check holds"]
    if decoding.case == "overall_parity_error":
        return ["only the overall check fails"]
    if decoding.case == "double_error":
        return ["checks fail, yet overall parity is even: errors came in pairs"]
    positions = code.syndrome_table.get(decoding.syndrome)
    if positions is None:
        lines = ["equals no column of H"]
    else:
        lines = [f"equals column{'s' * (len(positions) > 1)} {page.listed(positions)} of H"]
    if spelled := _spelled_position(code, decoding.syndrome):
        terms = [str(1 << bit) for bit in gf2.support(spelled)]
        total = " + ".join(terms) + (f" = {spelled}" if len(terms) > 1 else "")
        aside = "" if code.overall_check is None else "overall parity aside, "
        lines.append(f"{aside}the failing checks add up to {total}")
        if positions is None:
            lines.append("and this shortened code has no such position")
    return lines


def _spelled_position(code: LinearCode, syndrome: str) -> int | None:
    """The syndrome as a binary number, if the columns of H count 1, 2, 3, ... in binary."""
    extended = code.overall_check is not None
    digits = code.redundancy - extended
    columns = list(code.syndrome_table)[: code.length - extended]
    if digits and code.corrects_one_error:
        numbers = (gf2.from_bits(column[:digits]) for column in columns)
        if all(number == position for position, number in enumerate(numbers, 1)):
            return gf2.from_bits(syndrome[:digits])
    return None
