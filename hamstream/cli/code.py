"""`hamstream code`: the lab's commands. Each imports its work only when run, for a quick --help."""

from dataclasses import dataclass
from typing import Annotated

import typer

from hamstream.cli.command import command
from hamstream.cli.errors import UsageError
from hamstream.cli.lab.request import Request

Name = Annotated[
    str | None,
    typer.Argument(metavar="[N,K]", help="N bits, K of them data: 7,4 is plain, 8,4 extended."),
]
NameAndWords = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[N,K] [BITS]...", help="The code, then one word or many; none or - reads stdin."
    ),
]
NameAndMessage = Annotated[
    list[str] | None,
    typer.Argument(metavar="[N,K] [BITS]", help="The code, then a message; none draws one."),
]
DataBits = Annotated[
    int | None,
    typer.Option("--data-bits", metavar="K", help="In place of N,K: the shortest code for K bits."),
]
Extended = Annotated[
    bool, typer.Option("--extended", help="With --data-bits: add the overall parity bit.")
]
Generator = Annotated[
    str | None,
    typer.Option("--generator", metavar="FILE", help="In place of N,K: your own G; - is stdin."),
]
ParityCheck = Annotated[
    str | None,
    typer.Option("--parity-check", metavar="FILE", help="In place of N,K: your own H; - is stdin."),
]
Systematic = Annotated[
    bool, typer.Option("--systematic", help="Put the message first: G = [I | A].")
]
Transpose = Annotated[
    bool,
    typer.Option("--transpose", help="Print G for column vectors, and accept a matrix so written."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="Print the bare result and errors, with no working.")
]


code = typer.Typer(help="See any Hamming code at work, step by step.", rich_markup_mode=None)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _CodeCommand:
    """The flags that say which code is meant, and in what form the answer is wanted."""

    data_bits: DataBits = None
    extended: Extended = False
    generator: Generator = None
    parity_check: ParityCheck = None
    transpose: Transpose = False
    as_json: Json = False
    quiet: Quiet = False

    def request(self, name: str | None = None) -> Request:
        return Request(name, *(getattr(self, flag) for flag in Request._fields[1:]))


@code.command("show")
@command
class _Show(_CodeCommand):
    """Print a code's matrices, syndrome table, rate and distance."""

    name: Name = None
    systematic: Systematic = False
    steps: Annotated[
        bool, typer.Option("--steps", help="Print the row operations that lead to --systematic.")
    ] = False
    codewords: Annotated[
        bool, typer.Option("--codewords", help="List every codeword of a small code.")
    ] = False

    def execute(self) -> int:
        from hamstream.cli.lab.show import show_code

        systematic = self.systematic or self.steps
        return show_code(self.request(self.name), systematic, self.steps, self.codewords)


@code.command("encode")
@command
class _Encode(_CodeCommand):
    """Turn messages into codewords, one a line.

    For a single message, the working is shown on stderr.

    For example: hamstream code encode 7,4 1011
    """

    arguments: NameAndWords = None
    systematic: Systematic = False

    def execute(self) -> int:
        from hamstream.cli.lab.words import encode_words

        return encode_words(*self.request().named_by(self.arguments), self.systematic)


@code.command("decode")
@command
class _Decode(_CodeCommand):
    """Show the syndrome, the verdict and the message of received words.

    Exits 1 if a word is uncorrectable.

    For example: hamstream code decode 7,4 0110111
    """

    arguments: NameAndWords = None
    systematic: Systematic = False

    def execute(self) -> int:
        from hamstream.cli.lab.words import decode_words

        return decode_words(*self.request().named_by(self.arguments), self.systematic)


@code.command("trace")
@command
class _Trace(_CodeCommand):
    """Follow one message through encoding, flipped bits and decoding.

    Exits 1 unless the message comes back.

    For example: hamstream code trace 7,4 1011 --flip 5
    """

    arguments: NameAndMessage = None
    flips: Annotated[
        list[str] | None,
        typer.Option(
            "--flip", metavar="POS", help="Flip this position, counted from 1, or none. Repeatable."
        ),
    ] = None
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="N", help="Repeat the same random choices.")
    ] = None
    systematic: Systematic = False

    def execute(self) -> int:
        from hamstream.cli.lab.words import trace_message

        request, words = self.request().named_by(self.arguments)
        return trace_message(request, words, self.systematic, self.flips or [], self.seed)


@code.command("check")
@command
class _Check(_CodeCommand):
    """Work out the Hamming bound: can such a code correct one error?

    Exits 0 if it can, and 1 if it cannot.
    """

    name: Name = None

    def execute(self) -> int:
        from hamstream.cli.lab.show import check_code

        return check_code(self.request(self.name))


@code.callback(invoke_without_command=True)
def _require_command(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        raise UsageError("expected show, encode, decode, trace or check; see hamstream code --help")
