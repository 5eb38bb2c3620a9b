"""Arguments and options that the lab's commands share."""

from typing import Annotated

import typer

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
