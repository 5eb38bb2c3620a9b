"""Where the undo record for some parity lies."""

import os

from xxhash import xxh3_64_hexdigest

from hamstream.files.disk.names import UNDO_SUFFIX
from hamstream.files.disk.walk import is_plain_file
from hamstream.files.undo.record import MAGIC


def places_for(parity: str) -> list[str]:
    """Beside the parity unless that is a device, and then among the user's state."""
    state = os.environ.get("XDG_STATE_HOME", "")
    if not os.path.isabs(state):
        state = os.path.expanduser("~/.local/state")
    real = os.fsencode(os.path.realpath(parity))
    name = os.fsdecode(os.path.basename(real))[:48]
    aside = os.path.join(state, "hamstream", f"{name}-{xxh3_64_hexdigest(real)}{UNDO_SUFFIX}")
    return [parity + UNDO_SUFFIX] * os.path.isfile(parity) + [aside] * os.path.isabs(aside)


def records_for(parity: str) -> list[str]:
    """Those that exist, with the latest first."""
    return sorted(filter(is_record, places_for(parity)), key=os.path.getmtime, reverse=True)


def is_record(path: str) -> bool:
    try:
        if not is_plain_file(path):
            return False
        with open(path, "rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False
