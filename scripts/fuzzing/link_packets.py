"""The chunks of a link's packet. Whatever is read must be written the same way again."""

from contextlib import suppress

from fuzzing import Recipe
from hamstream.link import packets
from hamstream.link.packets import Bye, MalformedError, Reset, parse

NAME = b"12345678"
SEEDS = [
    NAME + bytes(chunk)
    for chunk in (
        packets.Hello(NAME, b"abcd", 1, 1 << 22),
        packets.Gone(NAME, b"abcd"),
        packets.Ack(900, 0b1011001111, 5, 300, 2),
        packets.Data(1, 500, b"data", True, False),
        packets.Window(1, 1 << 30),
        packets.Challenge(NAME),
        Reset(1, "why"),
        Bye("why"),
    )
]


def feed(recipe: Recipe) -> None:
    with suppress(MalformedError):
        name, chunks = parse(memoryview(recipe.rest()))
        kept = [chunk for chunk in chunks if not isinstance(chunk, Bye | Reset)]  # text is mended
        assert parse(memoryview(name + b"".join(map(bytes, kept)))) == (name, kept)
