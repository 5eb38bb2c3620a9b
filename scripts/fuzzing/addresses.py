"""Network addresses and serial devices, as flags take them. Nothing is looked up or opened."""

from contextlib import suppress

from fuzzing import Recipe
from hamstream.sockets.address import Device, parse_address, parse_destination, place_from

SEEDS = [b"9000", b"localhost:9000", b"[::1]:80", b"/dev/ttyUSB0", b"./near"]
MAX_LENGTH = 64


def feed(recipe: Recipe) -> None:
    text = recipe.text()
    with suppress(ValueError):
        place = place_from(text, parse_address)
        assert not isinstance(place, Device) or str(place) == text
    with suppress(ValueError):
        assert parse_destination(text).port
    try:
        address = parse_address(text)
    except ValueError:
        return
    assert address.host and 0 <= address.port <= 65535
    assert parse_address(str(address)) == address
