"""The noise flags of `damage` and `relay`, and their summary of what was done."""

import re
from dataclasses import fields
from typing import Annotated

import typer

from hamstream.cli.errors import UsageError
from hamstream.cli.flags import probability_option, size_option
from hamstream.noise import Noise, Tally
from hamstream.units import counted, format_size

Ber = Annotated[float | None, probability_option("--ber", "Flip each bit with this probability.")]
NoiseBurst = Annotated[
    int | None, size_option("--burst", "Overwrite runs of this length; needs --burst-every.")
]
BurstEvery = Annotated[
    int | None, size_option("--burst-every", "Start runs this far apart on average.")
]
Slip = Annotated[
    float | None,
    probability_option("--slip", "At each byte, drop or insert a few with this probability."),
]
Loss = Annotated[float | None, probability_option("--loss", "UDP: lose this share of datagrams.")]
LossRun = Annotated[
    float | None,
    typer.Option("--loss-run", metavar="N", help="UDP: lose them in runs of N on average."),
]
Duplicate = Annotated[
    float | None, probability_option("--duplicate", "UDP: deliver this share of datagrams twice.")
]
Reorder = Annotated[
    float | None, probability_option("--reorder", "UDP: let later datagrams overtake this share.")
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", help="Repeat the same damage; by default one is picked."),
]

_DATAGRAM_ONLY = ("loss", "loss_run", "duplicate", "reorder")
_SETTING = re.compile(rf"\b({'|'.join(field.name for field in fields(Noise))})\b")


def noise_from(*, udp: bool = False, **flags: float | None) -> Noise:
    """The Noise that `flags` ask for. They are named as its fields, and None when not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in _DATAGRAM_ONLY:
        if name in given and not udp:
            raise UsageError(f"{_flag(name)} acts on datagrams, so it needs --udp")
    if "loss_run" in given and "loss" not in given:
        raise UsageError("--loss-run needs --loss, the share of datagrams to lose")
    try:
        return Noise(**given)  # type: ignore[arg-type]
    except ValueError as error:
        raise UsageError(_SETTING.sub(lambda found: _flag(found[0]), str(error))) from None


def describe_damage(tally: Tally) -> str:
    """Such as `4 MiB, 33,554 bits flipped`, leaving out what did not happen."""
    counts = (
        (tally.flipped_bits, "bit", "flipped"),
        (tally.dropped_bytes, "byte", "dropped"),
        (tally.inserted_bytes, "byte", "inserted"),
        (tally.lost_datagrams, "datagram", "lost"),
        (tally.duplicated_datagrams, "datagram", "duplicated"),
        (tally.reordered_datagrams, "datagram", "reordered"),
    )
    done = [f"{counted(n, unit)} {verb}" for n, unit, verb in counts if n]
    return ", ".join([format_size(tally.bytes), *(done or ["no damage"])])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
