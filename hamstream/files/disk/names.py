"""The names that hamstream gives to its own files."""

import os
import re

from hamstream.files.disk.litter import Litter

PROTECTED_SUFFIX = ".ham"
SIDECAR_SUFFIX = ".hamp"
SET_SUFFIX = ".hamset"
UNDO_SUFFIX = ".undo"
OLD_SUFFIX = ".old"
SCRATCH_PREFIX = ".hamstream-"

_HOUSEKEEPING = re.compile(r"\.(hamset|(ham|hamp|hamset)\.(undo|old(\.[0-9]+)?))\Z")


def is_housekeeping(name: str) -> bool:
    """Whether this names a set, an undo record, parity that was set aside, or a temporary."""
    return name.startswith(SCRATCH_PREFIX) or _HOUSEKEEPING.search(name) is not None


def scratch_beside(path: str) -> str:
    scratch = os.path.join(os.path.dirname(path), f"{SCRATCH_PREFIX}{os.urandom(6).hex()}.tmp")
    if Litter.of_this_process:
        Litter.of_this_process.note(scratch)
    return scratch
