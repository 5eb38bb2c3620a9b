"""The flags of `send` and `receive` that belong to plain `--udp`, and what they cannot go with."""

from collections.abc import Mapping
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.common import parsed
from hamstream.units import parse_probability

LEAST_LOSS, DEFAULT_LOSS, MOST_LOSS = 0.01, 0.05, 0.40


def _parse_loss(text: str) -> float:
    try:
        if LEAST_LOSS <= (loss := round(parse_probability(text), 9)) <= MOST_LOSS:
            return loss
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a share from {LEAST_LOSS:.0%} to {MOST_LOSS:.0%}")


Files = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE]...", help="None, or -, is stdin. Several need --udp."),
]
Survive = Annotated[
    float | None,
    parsed(
        _parse_loss,
        "--survive",
        "P",
        "One way: survive the loss of this share of datagrams, 1% to 40%."
        "  [default with several files, -r or --live: 5%]",
    ),
]
LiveLog = Annotated[bool, typer.Option("--live", help="One way: a log, whose lines go at once.")]
Into = Annotated[
    str | None,
    typer.Option("--into", metavar="DIR", help="One way: keep taking files, into this folder."),
]


def require_one_way(given: Mapping[str, object]) -> None:
    """For a transfer that is not plain UDP."""
    refuse(given, "needs --udp, without --two-way or a serial device")


def refuse(given: Mapping[str, object], why: str) -> None:
    """Name the first flag that has a value."""
    for flag, value in given.items():
        if value:
            raise UsageError(f"{flag} {why}")
