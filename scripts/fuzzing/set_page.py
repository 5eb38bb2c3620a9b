"""One page of a set, and the places that its head implies."""

from contextlib import suppress

from fuzzing import Recipe, _sets
from hamstream.report import NewerFormatError
from hamstream.sets.format.catalog import read_page

MAX_LENGTH = 64


def feed(recipe: Recipe) -> None:
    usual = [(540, 16), (4096, 64), (100, 64), (recipe.number(0, 1 << 24), 64)]
    shape = [_sets.field(recipe, *pair) for pair in usual]
    stored = _sets.page(_sets.field(recipe, 1, 16), _sets.field(recipe, 0, 32), shape, b"")
    with suppress(NewerFormatError):
        if page := read_page(stored[: _sets.field(recipe, 4096, 13)][:4096]):
            assert 0 <= page.shape.page_offset(page.number) <= page.shape.size - 4096
            for at, length in page.shape.parity_extents(recipe.number(0, 1 << 22), 10_000):
                assert 0 < at < at + length < page.shape.size
