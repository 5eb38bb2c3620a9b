"""The flags that choose a code, and others that the file commands share."""

import re
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.common import size_option
from hamstream.container import Options
from hamstream.disk.walk import Exclusions
from hamstream.units import parse_code

Overhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Use the strongest crossed code that fits: 7.6, 14.3, 28 or 60.  [default: 15]",
    ),
]
PlainCode = Annotated[
    str | None,
    typer.Option("--code", metavar="N,K", help="Use one plain extended Hamming code, e.g. 72,64."),
]
Burst = Annotated[
    int | None, size_option("--burst", "Survive one damaged run this long, up to 8M.")
]
Salvage = Annotated[
    bool, typer.Option("--salvage", help="Keep what is right, with zeros in the lost ranges.")
]
Recursive = Annotated[
    bool, typer.Option("--recursive", "-r", help="Take every file in each folder, at any depth.")
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude", metavar="GLOB", help="Leave out what matches, as in .gitignore. Repeats."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, max=256, metavar="N", help="Processes to use.  [default: every core]"
    ),
]
Map = Annotated[bool, typer.Option("--map", help="Draw where the damage lies.")]


def exclusions_from(patterns: list[str] | None) -> Exclusions:
    try:
        return Exclusions(patterns or ())
    except (ValueError, re.error) as error:
        raise UsageError(f"--exclude: {error}") from None


def percent_from(overhead: str | None) -> float | None:
    if overhead is not None and not re.fullmatch(r"\s*[0-9]{1,9}(\.[0-9]*)?\s*%?\s*", overhead):
        raise UsageError(f"--overhead takes a percentage such as 15, not {overhead!r}")
    return None if overhead is None else float(overhead.replace("%", "").strip())


def options_from(
    overhead: str | None,
    code: str | None,
    burst: int | None = None,
    *,
    sidecar: bool = False,
    datagram: bool = False,
) -> Options:
    percent = percent_from(overhead)
    try:
        pair = None if code is None else parse_code(code)
        return Options(percent, pair, burst or 0, sidecar, datagram)
    except ValueError as error:
        raise UsageError(str(error)) from None
