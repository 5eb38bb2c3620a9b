"""`hamstream code`: the lab's commands. Each imports its work only when run, for a quick --help."""

from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.lab.code import flags
from hamstream.cli.lab.code.request import Request

code = typer.Typer(help="See any Hamming code at work, step by step.", rich_markup_mode=None)


@code.command()
def show(
    name: flags.Name = None,
    systematic: flags.Systematic = False,
    steps: Annotated[
        bool, typer.Option("--steps", help="Print the row operations that lead to --systematic.")
    ] = False,
    codewords: Annotated[
        bool, typer.Option("--codewords", help="List every codeword of a small code.")
    ] = False,
    data_bits: flags.DataBits = None,
    extended: flags.Extended = False,
    generator: flags.Generator = None,
    parity_check: flags.ParityCheck = None,
    transpose: flags.Transpose = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> int:
    """Print a code's matrices, syndrome table, rate and distance."""
    from hamstream.cli.lab.code.show import show_code

    request = Request(name, data_bits, extended, generator, parity_check, transpose, as_json, quiet)
    return show_code(request, systematic or steps, steps, codewords)


@code.command()
def encode(
    arguments: flags.NameAndWords = None,
    systematic: flags.Systematic = False,
    data_bits: flags.DataBits = None,
    extended: flags.Extended = False,
    generator: flags.Generator = None,
    parity_check: flags.ParityCheck = None,
    transpose: flags.Transpose = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> int:
    """Turn messages into codewords, one a line.

    For a single message, the working is shown on stderr.

    For example: hamstream code encode 7,4 1011
    """
    from hamstream.cli.lab.code.encode import encode_words

    request = Request(None, data_bits, extended, generator, parity_check, transpose, as_json, quiet)
    return encode_words(*request.named_by(arguments), systematic)


@code.command()
def decode(
    arguments: flags.NameAndWords = None,
    systematic: flags.Systematic = False,
    data_bits: flags.DataBits = None,
    extended: flags.Extended = False,
    generator: flags.Generator = None,
    parity_check: flags.ParityCheck = None,
    transpose: flags.Transpose = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> int:
    """Show the syndrome, the verdict and the message of received words.

    Exits 1 if a word is uncorrectable.

    For example: hamstream code decode 7,4 0110111
    """
    from hamstream.cli.lab.code.decode import decode_words

    request = Request(None, data_bits, extended, generator, parity_check, transpose, as_json, quiet)
    return decode_words(*request.named_by(arguments), systematic)


@code.command()
def trace(
    arguments: flags.NameAndMessage = None,
    flips: Annotated[
        list[str] | None,
        typer.Option(
            "--flip", metavar="POS", help="Flip this position, counted from 1, or none. Repeatable."
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="N", help="Repeat the same random choices.")
    ] = None,
    systematic: flags.Systematic = False,
    data_bits: flags.DataBits = None,
    extended: flags.Extended = False,
    generator: flags.Generator = None,
    parity_check: flags.ParityCheck = None,
    transpose: flags.Transpose = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> int:
    """Follow one message through encoding, flipped bits and decoding.

    Exits 1 unless the message comes back.

    For example: hamstream code trace 7,4 1011 --flip 5
    """
    from hamstream.cli.lab.code.trace import trace_message

    request = Request(None, data_bits, extended, generator, parity_check, transpose, as_json, quiet)
    return trace_message(*request.named_by(arguments), systematic, flips or [], seed)


@code.command()
def check(
    name: flags.Name = None,
    data_bits: flags.DataBits = None,
    extended: flags.Extended = False,
    generator: flags.Generator = None,
    parity_check: flags.ParityCheck = None,
    transpose: flags.Transpose = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> int:
    """Work out the Hamming bound: can such a code correct one error?

    Exits 0 if it can, and 1 if it cannot.
    """
    from hamstream.cli.lab.code.check import check_code

    request = Request(name, data_bits, extended, generator, parity_check, transpose, as_json, quiet)
    return check_code(request)


@code.callback(invoke_without_command=True)
def _require_command(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        raise UsageError("expected show, encode, decode, trace or check; see hamstream code --help")
