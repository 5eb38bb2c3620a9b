"""Options that several commands share."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from hamstream.units import parse_probability, parse_size, parse_time


def parsed(parse: Callable[[str], object], flag: str, metavar: str, text: str) -> Any:
    """An option read by `parse`, whose ValueError becomes a usage error."""

    def convert(value: object) -> object:
        try:
            return parse(value) if isinstance(value, str) else value
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=convert, metavar=metavar, help=text)


def size_option(flag: str, text: str) -> Any:
    return parsed(parse_size, flag, "SIZE", text)


def probability_option(flag: str, text: str) -> Any:
    return parsed(parse_probability, flag, "P", text)


def time_option(flag: str, text: str) -> Any:
    return parsed(parse_time, flag, "TIME", text)


Output = Annotated[
    str | None, typer.Option("--output", "-o", metavar="PATH", help="Write here; - is stdout.")
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and damage.")]
ReportPath = Annotated[
    str | None,
    typer.Option("--report", metavar="PATH", help="Write JSON, one object a line; - is stdout."),
]
Baud = Annotated[
    int | None,
    typer.Option(
        "--baud",
        metavar="N",
        min=1,
        max=2**31 - 1,
        help="Set the serial device's speed, in bits a second.  [default: leave it as it is]",
    ),
]
