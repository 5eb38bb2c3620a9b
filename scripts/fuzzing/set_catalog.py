"""A set file whose pages are sound, but whose head and index need not agree."""

from contextlib import suppress

from fuzzing import Recipe, _sets
from hamstream.report import FormatError, UncorrectableError
from hamstream.sets.format.catalog import Catalog, Digests

MAX_LENGTH = 160


def feed(recipe: Recipe) -> None:
    index, sizes = _sets.index(recipe)
    rows, width = (32, 128) if any(sizes) else (0, 0)
    blocks = sum(-(-size // 4096) for size in sizes)
    table = 16 * sum(map(bool, sizes)) + 4 * (blocks + bool(rows)) + 8 * -(-blocks // 16)
    usual = [(rows, 16), (width, 64), (len(index), 64), (table % (1 << 64), 64)]
    shape = [_sets.field(recipe, *pair) for pair in usual]
    stored = bytes(_sets.field(recipe, 0, 8)) + _sets.page(1, 0, shape, index)
    size = len(stored)
    with suppress(FormatError, UncorrectableError):
        catalog = Catalog(lambda offset, length: stored[offset : offset + length], size)
        layout = catalog.layout
        assert layout.blocks <= 2 * size and layout.data_rows <= 128 * 2048
        assert all(Digests(catalog)[member] >= 0 for member in range(layout.parity))
        assert sum(piece[2] for piece in layout.pieces(0, layout.data_end)) == layout.data_bytes
