"""Sizes, probabilities, times and codes, as flags take them."""

import math
from contextlib import suppress

from fuzzing import Recipe
from hamstream.units import format_size, parse_code, parse_probability, parse_size, parse_time

SEEDS = [b"1.5MiB", b"64K", b"0.1%", b"1e-3", b"50ms", b"2s", b"(7,4)"]
MAX_LENGTH = 48


def feed(recipe: Recipe) -> None:
    text = recipe.text()
    with suppress(ValueError):
        size = parse_size(text)
        assert size >= 0 and format_size(size)
    with suppress(ValueError):
        assert 0 <= parse_probability(text) <= 1
    with suppress(ValueError):
        assert 0 <= parse_time(text) < math.inf
    with suppress(ValueError):
        assert min(parse_code(text)) >= 0
