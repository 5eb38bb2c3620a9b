"""Sidecars of tiny sealed frames beside a file that may differ, and lone cells of any sidecar."""

from fuzzing import Recipe
from fuzzing._cells import (
    any_descriptor,
    decode,
    lone_cells,
    read_original,
    require_original,
    sealed_frames,
    spliced,
)
from hamstream import Range
from hamstream.container import FrameDecoder

MAX_LENGTH = 64


def feed(recipe: Recipe) -> None:
    if recipe.flag():
        wire = b"".join(lone_cells(recipe, any_descriptor(recipe, sidecar=True)))
        decode(wire, FrameDecoder(original=read_original))
        return
    wire = spliced(recipe, b"".join(sealed_frames(recipe, sidecar=True)))
    at, mask = recipe.number(0, 255), recipe.number(0, 255)

    def read_rotten(offset: int, length: int) -> tuple[bytes, list[Range]]:
        found, holes = read_original(offset, length)
        return found[:at] + bytes(byte ^ mask for byte in found[at : at + 1]) + found[
            at + 1 :
        ], holes

    require_original(decode(wire, FrameDecoder(original=read_rotten)))
