"""Lets a parent remove the temporary files of a worker that was killed."""

import mmap
import os
from contextlib import suppress
from typing import ClassVar

_ROOM = 4 << 20  # for a thousand of the longest paths; a task has a few hundred files at most


class TemporaryNames:
    """The latest temporary names that one worker made up, in memory shared with its parent."""

    of_this_process: ClassVar["TemporaryNames | None"] = None

    def __init__(self) -> None:
        self._names = mmap.mmap(-1, _ROOM)

    def note(self, path: str) -> None:
        name, at = os.fsencode(path), self._names.tell()
        if at + len(name) + 2 <= _ROOM:
            # The first byte goes in last, so that a kill never leaves part of a name in the list.
            self._names[at + 1 : at + len(name) + 2] = name[1:] + b"\0\0"
            self._names[at] = name[0]
            self._names.seek(at + len(name) + 1)

    def forget(self) -> None:
        self._names[0] = 0
        self._names.seek(0)

    def remove(self) -> None:
        listed = self._names[: self._names.find(b"\0\0", 0)] if self._names[0] else b""
        for name in listed.split(b"\0"):
            with suppress(OSError):  # most have been given their real names already
                os.unlink(name)
