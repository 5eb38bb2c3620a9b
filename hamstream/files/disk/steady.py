"""Reads an input for a sender, and makes sure that what was read is one version of it."""

import errno
import os
from collections.abc import Callable, Iterator

from xxhash import xxh3_128

from hamstream.files.disk.source import Source


class SteadyReading:
    def __init__(self, source: Source) -> None:
        self._source, self._hash = source, xxh3_128()
        is_part_read = source.is_file and source.size is None
        self._start = self._stop = _position(source.fd) if is_part_read else 0

    def chunks(self) -> Iterator[bytes]:
        for chunk in self._source.chunks():
            self._hash.update(chunk)
            self._stop += len(chunk)
            yield chunk

    def confirm(self, show_life: Callable[[], object] = lambda: None) -> None:
        """Raises OSError if the file was cut or rewritten. A log that has only grown passes."""
        source = self._source
        now, then = os.fstat(source.fd), source.stat
        if not source.is_file or (now.st_size, now.st_mtime_ns) == (then.st_size, then.st_mtime_ns):
            return
        if now.st_size <= then.st_size or not self._reads_the_same(show_life):
            raise changed_while_sent(source)

    def _reads_the_same(self, show_life: Callable[[], object]) -> bool:
        again = xxh3_128()
        for chunk in self._source.chunks_at(self._start, self._stop):
            again.update(chunk)
            show_life()
        return again.digest() == self._hash.digest()


def changed_while_sent(source: Source) -> OSError:
    return OSError(errno.EBUSY, "changed while it was being sent", source.name)


def _position(fd: int) -> int:
    try:
        return os.lseek(fd, 0, os.SEEK_CUR)
    except OSError:  # a file that the kernel makes up as it is read
        return 0
