"""The kinds of trial that `soak.py` runs: one module for each, found by listing this folder.

A kind has a `WEIGHT`, its share of the trials beside the others, and `trial(seed) -> Result`,
which must depend on nothing but its seed. Modules whose names start with `_` are helpers.

A trial is never drawn again, however awkward it is: it gets an ending. To fit a million trials
into an hour on two cores, a kind should average 5 ms, or else have a small weight.
"""

import pkgutil
from enum import Enum
from typing import NamedTuple

KINDS = [found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_"]


class Ending(Enum):
    RECOVERED = "recovered"
    """All the data came back."""
    LOSS_NAMED = "loss named"
    """Some is lost, the report says which, and the rest is right."""
    REFUSED = "refused"
    """Nothing was handed over or changed, and an error said why."""
    STATED_LIMIT = "stated limit"
    """The damage made input that is valid for other data, as when no trace is left of one of
    several joined streams. That data came back right. _mixtures.py says exactly when."""
    BROKEN_PROMISE = "broken promise"
    """Damage within the stated limits was not survived."""
    WRONG = "wrong"
    """Wrong bytes were passed as right."""
    MADE_WORSE = "made worse"
    """A repair spoiled or removed bytes that were right, or a night lost some without a word."""
    CRASHED = "crashed"
    """The trial raised an exception, or hung. The runner gives this ending."""

    @property
    def is_failure(self) -> bool:
        return self in (Ending.BROKEN_PROMISE, Ending.WRONG, Ending.MADE_WORSE, Ending.CRASHED)


class Result(NamedTuple):
    case: str
    """One of a few labels, such as "small, beyond the limits". `--cases` gives each a row."""
    ending: Ending
