"""Builds the code and reads the words that a command line names."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hamstream.cli.errors import UsageError
from hamstream.cli.lab.description import flaws
from hamstream.cli.lab.page import listed, say_sections
from hamstream.cli.lab.request import Request
from hamstream.codes import CodeError, LinearCode, hamming_code
from hamstream.codes.matrices import MAX_TEXT_BYTES, transposed
from hamstream.codes.systematic import Reduction, systematic_form
from hamstream.lab.notation import decode_text, parse_matrix, split_words

_MOST_WORD_BYTES = 1 << 20


def load_code(request: Request) -> tuple[LinearCode, list[str]]:
    """The code, and notes that say what was read to get it."""
    request.require_one_code()
    path = request.matrix_path
    if path is None:
        with _as_usage_error():
            return hamming_code(*request.size()), []
    source = "stdin" if path == "-" else path
    with _as_usage_error(f"{source}: "):
        rows, left_out = parse_matrix(_read(path, MAX_TEXT_BYTES))
        size = f"{len(rows)} x {len(rows[0])}"
        if len(rows) > len(rows[0]):
            if not request.transpose:
                raise CodeError(
                    f"{len(rows)} rows of length {len(rows[0])} are dependent; expected more "
                    "columns than rows, or --transpose if the matrix is written the other way"
                )
            rows, size = transposed(rows), f"{size}, transposed"
        if request.generator is None:
            name, code = "H", LinearCode.from_check_matrix(rows)
        else:
            name, code = "G", LinearCode.from_generator_matrix(rows)
    notes = [f"read {name} from {source}: {size}, so the code is ({code.length},{code.dimension})"]
    return code, [*notes, f"left out {listed(left_out)}"] if left_out else notes


def tell(request: Request, notes: list[str]) -> None:
    """Call it once nothing more can be refused, so that a refusal stays one line."""
    if notes and not request.quiet:
        say_sections([f"note: {note}" for note in notes])


def reduce_code(request: Request, code: LinearCode) -> Reduction:
    """The systematic form, reached from the matrix that was given."""
    return systematic_form(
        code,
        from_checks=request.parity_check is not None,
        keep_overall_check=request.matrix_path is None,
    )


def load_work(
    request: Request, arguments: list[str] | None, systematic: bool, noun: str
) -> tuple[LinearCode, list[str]]:
    """The code, and the messages or words in `arguments` or on stdin; None asks for none."""
    code, notes = load_code(request)
    if systematic:
        reduction = reduce_code(request, code)
        code = reduction.code
        if request.matrix_path is not None and reduction.moves_columns:
            notes.append("--systematic swapped columns of this code; `code show --steps` has them")
    if not code.corrects_one_error:
        notes.append(f"this code cannot correct every single error: {flaws(code)}")
    size = code.dimension if noun == "message" else code.length
    words = [] if arguments is None else _read_words(request, arguments, size, noun)
    tell(request, notes)
    return code, words


def _read_words(request: Request, arguments: list[str], size: int, noun: str) -> list[str]:
    with _as_usage_error():
        if arguments not in ([], ["-"]):
            return split_words(arguments, size, noun, "argument")
        at_keyboard = sys.stdin is None or sys.stdin.isatty()
        if request.matrix_path == "-" or (at_keyboard and not arguments):
            raise UsageError(f"missing BITS; expected a {noun} of length {size}")
    with _as_usage_error("stdin: "):
        data = _read("-", _MOST_WORD_BYTES)
        if len(data) > _MOST_WORD_BYTES:
            raise CodeError(f"too large; expected at most {_MOST_WORD_BYTES >> 20} MiB of words")
        return split_words(decode_text(data).splitlines(), size, noun, "line")


def _read(path: str, limit: int) -> bytes:
    """One byte more than `limit` at most, so that an endless file is refused, not swallowed."""
    with open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        return file.read(limit + 1)


@contextmanager
def _as_usage_error(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except CodeError as error:
        raise UsageError(f"{prefix}{error}") from None
