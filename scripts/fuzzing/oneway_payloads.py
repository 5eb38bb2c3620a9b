"""Listings, labels and passages with valid digests, and the names in them."""

import zlib
from contextlib import suppress

from xxhash import xxh3_128_digest

from fuzzing import Recipe
from hamstream.oneway.inbox import safe_parts
from hamstream.oneway.wire.payloads import (
    PIECE,
    FileAttributes,
    Label,
    ListedFile,
    Listing,
    Passage,
    PieceEnd,
)

_LISTING = Listing(
    0, 2, 0, [ListedFile(b"a/../b", 5, PieceEnd.WHOLE), ListedFile(b"c", PIECE, PieceEnd.MORE)]
)
SEEDS = [
    bytes(_LISTING)[20:] + b"\0",
    zlib.decompress(bytes(_LISTING)[20:], wbits=-15) + b"\1",
    bytes(Label(1, b"/name", FileAttributes(0o644, 1)))[20:] + b"\0",
    bytes(Passage(1, b"line\n"))[20:] + b"\0",
]


def feed(recipe: Recipe) -> None:
    fields = zlib.compress(recipe.rest(), 0, wbits=-15) if recipe.flag() else recipe.rest()
    payload = len(fields).to_bytes(4) + xxh3_128_digest(fields) + fields
    names = []
    with suppress(ValueError):
        Passage.read(payload)
    with suppress(ValueError):
        names.append(Label.read(payload).name)
    with suppress(ValueError):
        listing = Listing.read(payload)
        names += [entry.name for entry in listing.entries]
        assert all(p.length <= PIECE and p.number < listing.total for p in listing.pieces())
    for part in (part for name in names for part in safe_parts(name)):
        assert part not in (b"", b".", b"..") and b"/" not in part and b"\0" not in part
