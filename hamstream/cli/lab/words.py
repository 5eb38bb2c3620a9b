"""`code encode` and `code decode`, for one word or many."""

from hamstream.cli.exits import Exit
from hamstream.cli.lab import layout, working
from hamstream.cli.lab.inputs import load_work
from hamstream.cli.lab.request import Request
from hamstream.cli.output.messages import complain
from hamstream.codes import Decoding, LinearCode


def encode_words(request: Request, arguments: list[str], systematic: bool) -> Exit:
    code, messages = load_work(request, arguments, systematic, "message")
    for message in messages:
        if request.as_json:
            layout.print_json({"message": message, "codeword": code.encode(message)})
        else:
            print(code.encode(message))
    return Exit.RIGHT


def decode_words(request: Request, arguments: list[str], systematic: bool) -> Exit:
    code, words = load_work(request, arguments, systematic, "word")
    decoded = [(word, code.decode(word)) for word in words]
    if request.as_json:
        for word, decoding in decoded:
            layout.print_json(working.decoding_facts(word, decoding))
    elif request.quiet:
        for number, (_, decoding) in enumerate(decoded, 1):
            print(decoding.message or "?" * code.dimension)
            if decoding.message is None:
                complain(f"word {number}: {working.verdict(decoding)}")
    elif len(decoded) == 1:
        _print_working(code, *decoded[0])
    else:
        _print_table(decoded)
    return Exit.RIGHT if all(decoding.message for _, decoding in decoded) else Exit.LOST


def _print_working(code: LinearCode, word: str, decoding: Decoding) -> None:
    layout.print_sections(
        layout.ruler(code) + layout.word_lines("received", word),
        working.check_lines(code, word, decoding),
        working.conclusion_lines(code, decoding),
        working.result_lines(decoding, "message"),
    )


def _print_table(decoded: list[tuple[str, Decoding]]) -> None:
    rows = [("received", "syndrome", "codeword", "message", "verdict")]
    for word, found in decoded:
        outcome = (found.codeword or "-", found.message or "-", working.verdict(found))
        rows.append((word, found.syndrome, *outcome))
    layout.print_sections(layout.table(rows, indent=""))
