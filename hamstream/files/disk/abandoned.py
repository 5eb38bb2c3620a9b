"""Removes the temporaries of a run that was killed, whose room a rerun may need."""

import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress

from hamstream.files.disk.names import maker_of


def remove_abandoned(paths: Iterable[str]) -> None:
    """Only a process of this machine can be known to be gone."""
    for path in paths:
        with suppress(OSError):
            if (pid := maker_of(path)) and not _is_running(pid):
                found = os.lstat(path)
                if stat.S_ISDIR(found.st_mode):
                    shutil.rmtree(path)
                elif found.st_nlink == 1:  # or else it takes no room, and has its real name too
                    os.unlink(path)


def remove_abandoned_in(folder: str) -> None:
    with suppress(OSError):
        remove_abandoned([os.path.join(folder, name) for name in os.listdir(folder)])


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # no signal is sent
    except ProcessLookupError:
        return False
    return True
