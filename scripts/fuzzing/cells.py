"""Lone cells that claim any small frame, among any bytes, as a stream or as datagrams."""

from fuzzing import Recipe
from fuzzing._cells import any_descriptor, decode, lone_cells
from hamstream.container import FrameDecoder, Options

SEEDS = [
    Options().frame(size, last=True).descriptor[5:] + bytes(12) + b"\3\0\0" for size in (5, 999)
]
MAX_LENGTH = 128


def feed(recipe: Recipe) -> None:
    decoder, parts = FrameDecoder(single=recipe.flag()), list[bytes]()
    for _ in range(recipe.number(1, 3)):
        parts += lone_cells(recipe, any_descriptor(recipe))
    decode(b"".join(parts) + recipe.rest(), decoder)
