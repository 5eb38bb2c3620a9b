"""Whole streams of tiny sealed frames, with a splice anywhere."""

from fuzzing import Recipe
from fuzzing._cells import decode, require_original, sealed_frames, spliced
from hamstream.container import FrameDecoder

MAX_LENGTH = 40


def feed(recipe: Recipe) -> None:
    wire = spliced(recipe, b"".join(sealed_frames(recipe)))
    require_original(decode(wire, FrameDecoder(single=recipe.flag())))
