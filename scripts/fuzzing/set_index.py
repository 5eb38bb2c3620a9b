"""The index of a set. No name that is accepted may lead out of the root."""

import os
from contextlib import suppress

from fuzzing import Recipe, _sets
from hamstream.report import FormatError
from hamstream.sets.format.index import read_index

MAX_LENGTH = 128


def feed(recipe: Recipe) -> None:
    stored = recipe.rest() if recipe.number(0, 15) == 15 else _sets.index(recipe)[0]
    with suppress(FormatError):
        index = read_index(stored)
        folders = {entry.name for entry in index.entries if entry.is_folder}
        for entry in index.entries[1:]:
            path = os.path.join("/root", entry.name)
            assert path == os.path.normpath(path) and path.startswith("/root/")
            assert os.path.dirname(entry.name) in folders
        assert len({entry.name for entry in index.entries}) == len(index.entries)
