"""Recovery sets: one parity file for a whole folder.

Each function has the file of its name. They start with `examine`, which gives a finding for each
file, and the table in disk/rules.py then decides what is taken in, rebuilt or refused. `format`
says what the bytes of a set are, and `journal` keeps what has changed since its base was made.
"""

from typing import TYPE_CHECKING

from hamstream.lazy import export_lazily

__all__ = ["info", "protect", "repair", "scrub", "status", "sync", "undo", "verify"]

DEFAULT_MEMORY = 512 << 20
LEAST_MEMORY = 1 << 20

if TYPE_CHECKING:
    from hamstream.sets.info import info
    from hamstream.sets.protect import protect
    from hamstream.sets.repair import repair
    from hamstream.sets.scrub import scrub
    from hamstream.sets.status import status
    from hamstream.sets.sync import sync
    from hamstream.sets.undo import undo
    from hamstream.sets.verify import verify

export_lazily(__name__, {name: name for name in __all__})
