"""What `code encode`, `code decode` and `code trace` say of a word, step by step."""

import random
import re

from hamstream.cli.errors import Exit, UsageError
from hamstream.cli.lab import description, page
from hamstream.cli.lab.description import check_names
from hamstream.cli.lab.loading import load_work
from hamstream.cli.lab.request import Request
from hamstream.cli.messages import complain
from hamstream.codes import Decoding, LinearCode, gf2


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
    codeword, names = code.encode(message), page.roles(code)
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
        if code.length <= page.WIDEST:
            cells = [bit if check >> on & 1 else "." for on, bit in enumerate(codeword)]
            steps.append(page.line(name, [*cells[:at], "_", *cells[at + 1 :]], outcome))
        else:
            ones = (check & known & gf2.from_bits(codeword)).bit_count()
            tally = f"{ones:>4} of its other {check.bit_count() - 1:>4} bits set"
            steps.append(page.labelled(name, f"{tally}, {outcome}"))
        known |= check
    return [
        page.ruler(code) + page.word_lines("message", placed),
        ["Each parity bit makes the number of ones in its check even.", *steps],
        page.word_lines("codeword", codeword),
    ]


def _by_rows(code: LinearCode, message: str) -> list[list[str]]:
    chosen = [number for number, bit in enumerate(message, 1) if bit == "1"]
    picked = page.numbered("row", chosen) if chosen else "no row"
    lines = page.ruler(code)
    for number in chosen:
        lines += page.word_lines(f"row {number}", code.generator_matrix[number - 1])
    return [
        [page.labelled("message", f"{message}: its ones pick {picked} of G, to be added by XOR")],
        lines,
        page.word_lines("codeword", code.encode(message)),
    ]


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
            page.ruler(code) + page.word_lines("received", word),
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
        if code.length <= page.WIDEST:
            cells = [seen if on == "1" else "." for seen, on in zip(word, row, strict=True)]
            lines.append(page.line(name, cells, outcome))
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
        word = page.word_lines("codeword", decoding.codeword)
    else:
        word = page.word_lines("corrected", decoding.codeword, [decoding.position])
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
        lines = [f"equals {page.numbered('column', positions)} of H"]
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


# The circles are A, B and C. A bit stands at the digit that is 1 for A + 2 for B + 4 for C.
_DRAWING = r"""
   A                                         B
           .------------.   .------------.
        .-'              '.'              '-.
      .'                .' '.                '.
     /                .'     '.                \
    |       1        /    3    \        2       |
    |               |           |               |
    |              .+-----------+.              |
     \          .-'  \    7    /  '-.          /
      '.      .'   5  '.     .'  6   '.      .'
        '-.  /          '. .'          \  .-'
           '+-----------' ' '-----------+'
            |                           |
             \            4            /
              '.                     .'       0
                '-.               .-'
                   '-------------'
                     C
"""


def circle_lines(code: LinearCode, word: str, decoding: Decoding, flips: list[int]) -> list[str]:
    """The received bits in their circles; nothing for a code that has no such picture."""
    regions = {int(column[2::-1], 2): at for column, (at, *_) in code.syndrome_table.items()}
    shape = (code.length, code.dimension, code.overall_check)
    if shape not in ((7, 4, None), (8, 4, 3)) or not code.corrects_one_error:
        return []
    states = [
        f"{name} {'FAILS' if bit == '1' else 'holds'}"
        for name, bit in zip(check_names(code), decoding.syndrome, strict=True)
    ]
    lines = ["Each circle should hold an even number of ones (position=bit, * if flipped)"]
    for line in _DRAWING.strip("\n").splitlines():
        cells = list(line.ljust(64))
        for column, mark in enumerate(line):
            if mark in "ABC":
                state = states["ABC".index(mark)]
                cells[column : column + len(state)] = state
            elif mark.isdigit():
                cells[column] = " "
                if at := regions.get(int(mark)):
                    cells[column - 1 : column + 3] = f"{at}={word[at - 1]}{' *'[at in flips]}"
        lines.append("".join(cells).rstrip())
    if code.overall_check is not None:
        lines.append(f"The overall check covers all eight bits: {states[3]}.")
    return lines


_SHARE_UNHARMED = 0.125
_OUTCOMES = {
    "right": "the decoded message is the one that was sent",
    "detected": "the message is lost, and the decoder knows it",
    "miscorrected": "miscorrected: {count} errors passed for one, so the message is wrong",
    "undetected": "undetected: the flips made a codeword, so the message is wrong",
}


def trace_message(
    request: Request, arguments: list[str], systematic: bool, asked: list[str], seed: int | None
) -> Exit:
    code, messages = load_work(request, arguments or None, systematic, "message")
    if len(messages) > 1:
        count = len(messages) * code.dimension
        raise UsageError(f"got {count} bits; expected one message of length {code.dimension}")
    if messages and asked:
        seed = None
    elif seed is None:
        seed = random.randrange(1_000_000)
    draw = random.Random(seed)
    drawn = gf2.to_bits(draw.getrandbits(code.dimension), code.dimension)
    message = messages[0] if messages else drawn
    if asked:
        flips = _positions(asked, code.length)
    else:
        flips = [] if draw.random() < _SHARE_UNHARMED else [draw.randint(1, code.length)]

    sent = code.encode(message)
    received = gf2.to_bits(gf2.from_bits(sent) ^ sum(1 << (at - 1) for at in flips), code.length)
    decoding = code.decode(received)
    outcome = _outcome(message, decoding)
    judgement = _OUTCOMES[outcome].format(count=len(flips))

    if request.as_json:
        journey = {"seed": seed, "sent_message": message, "sent": sent, "flips": flips}
        page.print_json(journey | decoding_facts(received, decoding) | {"outcome": outcome})
    elif request.quiet:
        print(decoding.message or "?" * code.dimension)
        if outcome != "right":
            complain(judgement)
    else:
        title = description.title(code, request.matrix_path is not None)
        page.print_sections(
            [title] if seed is None else [title, f"To repeat this run, add --seed {seed}"],
            [
                page.labelled("message", message),
                *page.ruler(code),
                *page.word_lines("sent", sent),
                *page.word_lines("received", received, flips),
                page.labelled("flipped", page.listed(flips or ["nothing"])),
            ],
            check_lines(code, received, decoding),
            circle_lines(code, received, decoding, flips),
            conclusion_lines(code, decoding),
            [*result_lines(decoding, "decoded"), page.labelled("outcome", judgement)],
        )
    return Exit.RIGHT if outcome == "right" else Exit.LOST


def _positions(asked: list[str], length: int) -> list[int]:
    if asked == ["none"]:
        return []
    positions: set[int] = set()
    for text in re.split(r"\s*,\s*|\s+", ",".join(asked).strip()):
        if not (re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= length):
            raise UsageError(f"--flip {text[:20]!r}: expected a position from 1 to {length}")
        if int(text) in positions:
            raise UsageError(f"--flip {text} is given twice; expected different positions")
        positions.add(int(text))
    return sorted(positions)


def _outcome(message: str, decoding: Decoding) -> str:
    if decoding.message is None:
        return "detected"
    if decoding.message == message:
        return "right"
    return "undetected" if decoding.position is None else "miscorrected"
