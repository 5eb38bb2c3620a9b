"""The flags that choose noise or a code, and then the use of what they chose."""

from contextlib import suppress

from fuzzing import Recipe
from hamstream.cli.errors import UsageError
from hamstream.cli.flags import options_from
from hamstream.cli.noise_flags import describe_damage, noise_from
from hamstream.noise import Channel
from hamstream.units import parse_probability, parse_size

SEEDS = [b"1e-3;4;64;1%;5%;3;1%;1%\1", b";1K;1T;;1;1e9;;\1", b"15;;4M\0", b";72,64;\0"]
MAX_LENGTH = 64

_NOISE = {
    "ber": parse_probability,
    "burst": parse_size,
    "burst_every": parse_size,
    "slip": parse_probability,
    "loss": parse_probability,
    "loss_run": float,
    "duplicate": parse_probability,
    "reorder": parse_probability,
}


def feed(recipe: Recipe) -> None:
    use = _noise if recipe.flag() else _code
    with suppress(UsageError):
        use(recipe.text().split(";"))


def _noise(texts: list[str]) -> None:
    try:
        flags = {
            name: _NOISE[name](text) for name, text in zip(_NOISE, texts, strict=False) if text
        }
    except ValueError:
        return
    channel = Channel(noise_from(udp=True, **flags), seed=0)
    channel.apply_datagram(bytes(16))
    assert describe_damage(channel.tally)


def _code(texts: list[str]) -> None:
    overhead, code, burst, *_ = (text or None for text in [*texts, "", ""])
    try:
        size = parse_size(burst) if burst else None
    except ValueError:
        return
    assert options_from(overhead, code, size).frame(1000, last=True).is_possible()
