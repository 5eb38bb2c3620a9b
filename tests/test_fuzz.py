"""The fuzz targets still fit the code that they feed."""

import random
from importlib import import_module
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent.parent / "scripts"


@pytest.mark.parametrize("name", sorted(path.stem for path in SCRIPTS.glob("fuzzing/[a-z]*.py")))
def test_a_target_raises_nothing_on_its_seeds_or_on_random_input(name, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    target, recipe = import_module(f"fuzzing.{name}"), import_module("fuzzing").Recipe
    chance = random.Random(0)
    count = max(300 // getattr(target, "COST", 1), 20)
    noise = [chance.randbytes(chance.randrange(200)) for _ in range(count)]
    for data in [*getattr(target, "SEEDS", []), *noise]:
        target.feed(recipe(data))
