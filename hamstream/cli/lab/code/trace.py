"""`code trace`: one message there and back, judged against what was sent."""

import random
import re

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.lab import page
from hamstream.cli.lab.code import decode, description, grid
from hamstream.cli.lab.code.circles import circle_lines
from hamstream.cli.lab.code.loading import load_work
from hamstream.cli.lab.code.request import Request
from hamstream.cli.output.messages import complain
from hamstream.codes import Decoding, gf2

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
        page.print_json(journey | decode.decoding_facts(received, decoding) | {"outcome": outcome})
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
                *grid.ruler(code),
                *grid.word_lines("sent", sent),
                *grid.word_lines("received", received, flips),
                page.labelled("flipped", page.listed(flips or ["nothing"])),
            ],
            decode.check_lines(code, received, decoding),
            circle_lines(code, received, decoding, flips),
            decode.conclusion_lines(code, decoding),
            [*decode.result_lines(decoding, "decoded"), page.labelled("outcome", judgement)],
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
