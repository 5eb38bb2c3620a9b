"""What has become of each thing that a set holds."""

from dataclasses import dataclass, field
from enum import Enum

from hamstream.files.sets.checking import Check
from hamstream.report import Range
from hamstream.sets.index import Entry


class State(Enum):
    INTACT = "intact"
    NEW = "new"
    MISSING = "missing"
    ROTTEN = "rotten"
    EDITED = "edited"
    UNCLEAR = "unclear"
    """Rotten or edited: `repair` takes it for an edit, and `protect` for rot."""
    UNREAD = "unread"
    """It could not be opened, so nothing is known of it."""


@dataclass(slots=True)
class Finding:
    entry: Entry
    """As the set has it. For something new, as it was found."""
    name: str
    """Where it is now, or belongs."""
    state: State
    member: int | None = None
    check: Check | None = None
    """Of the file that has this name, if that is not intact."""
    why: str = ""
    """The evidence of an edit, or what kept it from being read."""
    is_lost: bool = False
    """What the set recorded cannot be had."""
    shifted_bytes: int = 0
    """In blocks that are right, but lie out of place."""
    holes: list[Range] = field(default_factory=list)
    """What is nowhere in the file."""
    flipped_bits: int = 0
    """In the blocks that a few flips have spoiled."""
    rebuilt_bytes: int = 0
    """The other holes."""
    looks_rotten: bool = False
    """It differs in lone bits or wiped sectors, whatever its mtime says."""
    suspect: str | None = None
    """A new file that may be this missing one, rotted past knowing."""
    error: OSError | None = None
    """Why a repair left it."""
    is_repaired: bool = False

    @property
    def is_renamed(self) -> bool:
        return self.name != self.entry.name

    @property
    def is_shifted(self) -> bool:
        return self.shifted_bytes > 0

    @property
    def is_harmed(self) -> bool:
        return self.state not in (State.INTACT, State.NEW)

    @property
    def may_be_edited(self) -> bool:
        return self.state in (State.EDITED, State.UNCLEAR)

    def is_to_be_restored(self, *, force: bool) -> bool:
        is_wanted = self.state in (State.MISSING, State.ROTTEN) or (force and self.may_be_edited)
        return is_wanted and not self.is_lost
