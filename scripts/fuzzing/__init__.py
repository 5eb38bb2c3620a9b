"""The targets that `fuzz.py` runs: one module for each parser, found by listing this folder.

A target has `feed(recipe)`, which gives one input to a parser. It catches the errors that the
parser documents, so that any other exception is a find. It may also have `SEEDS`, a list of
inputs to start from, and `MAX_LENGTH`, the longest input in bytes (256 unless given). One that
runs whole jobs has a `COST`, and gets that many times fewer inputs. Modules whose names start with
`_` are helpers.

Where a format has checksums, a target forges valid ones, or the fields behind them are never
reached. For a million inputs to take minutes, one should take under 200 microseconds.
"""

import pkgutil
from collections.abc import Sequence
from typing import TypeVar

TARGETS = [found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_"]

Choice = TypeVar("Choice")


class Recipe:
    """One input, read as a series of choices. When it runs out, every choice is the lowest.

    Numbers come off its end and bytes off its start, so a sample of a format followed by a few
    zeros is a good seed. The tests run the targets too, which is why this needs no atheris.
    """

    def __init__(self, data: bytes) -> None:
        self._data, self._start, self._end = data, 0, len(data)

    def __len__(self) -> int:
        return self._end - self._start

    def number(self, least: int, most: int) -> int:
        end = self._end
        self._end = max(end - ((most - least).bit_length() + 7) // 8, self._start)
        return least + int.from_bytes(self._data[self._end : end]) % (most - least + 1)

    def flag(self) -> bool:
        return bool(self.number(0, 1))

    def pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[self.number(0, len(choices) - 1)]

    def take(self, count: int) -> bytes:
        """Exactly `count` bytes, filled out with zeros."""
        start, self._start = self._start, min(self._start + count, self._end)
        return self._data[start : self._start].ljust(count, b"\0")

    def rest(self) -> bytes:
        return self.take(len(self))

    def text(self) -> str:
        """The rest, as a command line would give it."""
        return self.rest().decode(errors="surrogateescape")
