"""The file that a log is received into, which other programs may rotate."""

import fcntl
import os
import stat
from contextlib import suppress

from hamstream.files.disk.medium import sync
from hamstream.files.live import LiveOutput

_FLAGS = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK


class LogFile(LiveOutput):
    """Text goes to the end of whatever file has the name, and a new one is made if none has."""

    def write(self, data: bytes | memoryview) -> None:
        self._follow_name()
        super().write(data)

    def skip(self, length: int) -> None:
        self._follow_name()
        super().skip(length)

    def _follow_name(self) -> None:
        if not (self.is_atomic and self.is_showing):
            return
        held = os.fstat(self.fd)
        with suppress(FileNotFoundError):
            if os.path.samestat(held, os.lstat(self.path)):
                fcntl.fcntl(self.fd, fcntl.F_SETFL, os.O_APPEND)  # it may be emptied at any moment
                os.lseek(self.fd, 0, os.SEEK_END)
                return
        sync(self.fd)
        fresh = os.open(self.path, _FLAGS, stat.S_IMODE(held.st_mode))
        self.close()
        self.fd = fresh
        os.lseek(self.fd, 0, os.SEEK_END)
