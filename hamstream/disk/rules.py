"""The rule book: what `protect` and `repair` do with a file, given what was found of it.

docs/files.md and docs/sets.md say the same in words.
"""

from enum import Flag, IntEnum, auto
from functools import cache

from hamstream.disk.finding import Finding, State


class Parity(Flag):
    SET = auto()
    SIDECAR = auto()
    WALKED_HAM = auto()
    """A `.ham` whose file was met in a folder."""
    NAMED_HAM = auto()
    """A `.ham` whose file the user named."""


class Decision(IntEnum):
    """Among those of `protect`, a later one allows more."""

    REFUSE = auto()
    """Change nothing, and fail. The user must decide."""
    DOUBT = auto()
    """Make the parity from the file as it is, and keep the old parity as `.old`."""
    TAKE = auto()
    """Make the parity from the file as it is."""
    LEAVE = auto()
    """There is nothing to repair, or nothing that is safe."""
    RESTORE = auto()
    """Make the file, and its parity, what they were."""


INTACT, NEW, MISSING, ROTTEN, EDITED, UNCLEAR, UNREAD = State
SET, SIDECAR, WALKED_HAM, NAMED_HAM = Parity
REFUSE, DOUBT, TAKE, LEAVE, RESTORE = Decision
OWN = SIDECAR | WALKED_HAM | NAMED_HAM  # parity that a file has to itself
ANY = SET | OWN
_: None = None

# Read a column downwards. The first row that fits the finding, and is not blank there, decides.
# fmt: off
RULES = (
    #                                                  protect                 repair
    # state            if the finding       parity     plain   update  force   plain    force
    (INTACT,           "is_lost",           OWN,       REFUSE, DOUBT,  DOUBT,  _,       _),
    (INTACT,           "parity_is_damaged", OWN,       REFUSE, TAKE,   TAKE,   _,       _),
    (INTACT | ROTTEN,  "is_unrelated",      SIDECAR,   _,      _,      _,      LEAVE,   LEAVE),
    (INTACT,           _,                   OWN,       TAKE,   TAKE,   TAKE,   RESTORE, RESTORE),
    (INTACT | NEW,     _,                   ANY,       TAKE,   TAKE,   TAKE,   LEAVE,   LEAVE),

    (MISSING | EDITED, "suspect",           SET,       REFUSE, REFUSE, REFUSE, _,       _),
    (MISSING | ROTTEN, "is_lost",           SET,       _,      _,      _,      LEAVE,   LEAVE),
    (MISSING,          "outdated_by",       SET,       _,      _,      _,      REFUSE,  RESTORE),
    (MISSING,          "may_be_removed",    SET,       _,      _,      _,      REFUSE,  RESTORE),
    (MISSING,          "is_ordinary",       ANY,       REFUSE, TAKE,   REFUSE, _,       _),
    (MISSING,          _,                   ANY,       REFUSE, DOUBT,  REFUSE, RESTORE, RESTORE),

    (ROTTEN,           "is_stranger",       SIDECAR,   _,      _,      _,      REFUSE,  REFUSE),
    (ROTTEN | UNCLEAR, _,                   NAMED_HAM, REFUSE, REFUSE, DOUBT,  _,       _),
    (ROTTEN,           _,                   ANY,       REFUSE, REFUSE, REFUSE, RESTORE, RESTORE),

    (EDITED,           "renamed_from",      SIDECAR,   _,      _,      _,      REFUSE,  REFUSE),
    (EDITED | UNCLEAR, "is_unrelated",      SIDECAR,   _,      _,      _,      REFUSE,  LEAVE),
    (EDITED | UNCLEAR, "is_stranger",       SIDECAR,   _,      _,      _,      REFUSE,  REFUSE),
    (EDITED | UNCLEAR, "looks_rotten",      SIDECAR,   _,      _,      _,      REFUSE,  RESTORE),
    # Undoing only part of an edit would leave a file that is neither version.
    (EDITED | UNCLEAR, "is_lost",           ANY,       _,      _,      _,      REFUSE,  LEAVE),
    (EDITED,           "is_ordinary",       ANY,       REFUSE, TAKE,   TAKE,   _,       _),
    (EDITED,           _,                   ANY,       REFUSE, DOUBT,  DOUBT,  REFUSE,  RESTORE),
    (UNCLEAR,          _,                   ANY,       REFUSE, REFUSE, REFUSE, REFUSE,  RESTORE),

    (UNREAD,           _,                   ANY,       REFUSE, REFUSE, REFUSE, REFUSE,  REFUSE),
)
# fmt: on
_PROTECT, _UPDATE, _PROTECT_BY_FORCE, _REPAIR, _REPAIR_BY_FORCE = range(5)

MOST_OLD_COPIES = {SET: 2, SIDECAR: 2, WALKED_HAM: 2, NAMED_HAM: None}
"""A nightly job keeps its first and its latest, or a doubt each night would fill the disk."""


def on_protect(finding: Finding, parity: Parity, *, update: bool, force: bool) -> Decision:
    """With both options, whichever allows more decides."""
    return max(
        _look_up(finding, parity, _UPDATE if update else _PROTECT),
        _look_up(finding, parity, _PROTECT_BY_FORCE if force else _PROTECT),
    )


def on_repair(finding: Finding, parity: Parity, *, force: bool) -> Decision:
    return _look_up(finding, parity, _REPAIR_BY_FORCE if force else _REPAIR)


def _look_up(finding: Finding, parity: Parity, column: int) -> Decision:
    return next(
        decision
        for condition, decision in _column(finding.state, parity, column)
        if condition is None or getattr(finding, condition)
    )


@cache
def _column(state: State, parity: Parity, column: int) -> list[tuple[str | None, Decision]]:
    rows = (row for row in RULES if state in row[0] and parity in row[2])
    return [(row[1], decision) for row in rows if (decision := row[3:][column])]
