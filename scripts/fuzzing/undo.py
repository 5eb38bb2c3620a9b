"""Undo records whose blocks have any fields behind checksums that hold, and the deltas in them."""

import struct
from contextlib import suppress

from bitarray import bitarray
from bitarray.util import sc_encode
from xxhash import xxh3_64_digest

from fuzzing import Recipe
from hamstream import FormatError
from hamstream.disk.undo_record import DONE, ENDING, OPENING, read_repairs, read_reverses

MAX_LENGTH = 200


def feed(recipe: Recipe) -> None:
    found = bytes(recipe.number(0, 5000))
    blocks = [_block(recipe, found) for _ in range(recipe.number(0, 4))]
    record = b"".join([OPENING, *blocks, ENDING, DONE])
    record = record[: len(record) - recipe.number(0, 40)] + recipe.rest()

    def read(offset: int, length: int) -> bytes:
        return record[offset : offset + length]

    try:
        repairs = read_repairs(read)
    except FormatError:
        return
    for step, span in (one for repair in repairs for one in repair.steps):
        for offset, length, delta in read_reverses(read, span):
            assert offset + length <= max(step.size, step.old_size)
            with suppress(ValueError):
                assert len(delta.applied_to(found[:length])) <= length


def _block(recipe: Recipe, found: bytes) -> bytes:
    kind = recipe.pick([b"S", b"R", b"E", b"D", b"P", b"?"])
    if recipe.flag():
        body = recipe.take(recipe.number(0, 80))
    elif kind == b"R":
        body = _reverse(recipe, found)
    else:
        sizes = recipe.number(0, 65535), recipe.number(0, 65535)
        body = struct.pack(">BQQ", recipe.number(0, 7), *sizes) + recipe.take(recipe.number(30, 40))
    checked = struct.pack(">cI", kind, len(body)) + body
    return checked + xxh3_64_digest(checked)


def _reverse(recipe: Recipe, found: bytes) -> bytes:
    """One that fits `found`, so that its packed bits are reached."""
    length = len(found)
    fields = struct.pack(
        ">QII16x", recipe.number(0, 255), length, length - min(length, recipe.flag())
    )
    checks = b"".join(xxh3_64_digest(found[at : at + 4096]) for at in range(0, length, 4096))
    opening = recipe.pick([b"F" + sc_encode(bitarray(8 * length, "little"))[:-1], b"B", b"Z", b""])
    return fields + checks + opening + recipe.take(recipe.number(0, 24))
