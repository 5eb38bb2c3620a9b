"""An input: a file, a device or a pipe, with sectors that may refuse to be read."""

import errno
import os
import select
import stat
from collections.abc import Iterator
from typing import Self

from hamstream.container.layout.cell import HOLE
from hamstream.container.outcome import extend_ranges
from hamstream.report import Range

CHUNK = 1 << 20
_SMALLEST_SECTOR = 512
_UNREADABLE = HOLE * (_SMALLEST_SECTOR // len(HOLE))


class Source:
    """`-` is stdin. With `forgiving`, a sector that fails with EIO becomes a hole."""

    def __init__(self, path: str, *, forgiving: bool = False) -> None:
        self.path, self.name = path, "stdin" if path == "-" else path
        self.fd = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NOCTTY)
        self.bad_sectors: dict[int, int] = {}
        """The length of each sector that has failed to be read, by its offset."""
        self._forgiving = forgiving
        self.stat = os.fstat(self.fd)
        if stat.S_ISDIR(self.stat.st_mode):
            os.close(self.fd)
            raise OSError(errno.EISDIR, "is a folder", self.name)
        self.is_file = stat.S_ISREG(self.stat.st_mode)
        self.size = self._measure()
        """None unless the input can be read at any offset."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self.fd)

    @property
    def unreadable(self) -> int:
        """Bytes that could not be read, each counted once however often it was tried."""
        return sum(self.bad_sectors.values())

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """The input up to `stop` or its end. Only an input with a size can start late."""
        if self.size is None:
            yield from iter(self._read_next, b"")
            return
        while chunk := self.read_at(start, CHUNK if stop is None else min(CHUNK, stop - start))[0]:
            start += len(chunk)
            yield chunk

    def read_at(self, offset: int, length: int) -> tuple[bytes, list[Range]]:
        """The bytes, fewer only at the end, and the ranges within them that were unreadable."""
        parts, holes, done = [], list[Range](), 0
        step = length
        while done < length:
            at = offset + done
            try:
                part = os.pread(self.fd, min(step, length - done), at)
                step *= 2
            except OSError as error:
                if error.errno != errno.EIO or not self._forgiving:
                    raise OSError(error.errno, error.strerror, self.name) from None
                sector = _SMALLEST_SECTOR - at % _SMALLEST_SECTOR
                if min(step, length - done) > sector:
                    step = sector  # narrow the failure to the sector, then speed up again
                    continue
                part = _UNREADABLE[: max(min(sector, length - done, (self.size or 0) - at), 0)]
                extend_ranges(holes, done, len(part))
                first = at - at % _SMALLEST_SECTOR
                self.bad_sectors[first] = max(min(_SMALLEST_SECTOR, (self.size or 0) - first), 0)
            if not part:
                break
            parts.append(part)
            done += len(part)
        return b"".join(parts), holes

    def read_padded(self, offset: int, length: int) -> tuple[bytes, list[Range]]:
        """As `read_at`, with whatever lies past the end as one more hole."""
        data, holes = self.read_at(offset, length)
        if len(data) < length:
            extend_ranges(holes, len(data), length - len(data))
        return data.ljust(length, b"\0"), holes

    def has_changed(self) -> bool:
        now = os.fstat(self.fd)
        return (now.st_size, now.st_mtime_ns) != (self.stat.st_size, self.stat.st_mtime_ns)

    def _measure(self) -> int | None:
        if not (self.is_file or stat.S_ISBLK(self.stat.st_mode)):
            return None
        try:
            # Stdin may have been partly read already, and then it goes on from there.
            return None if os.lseek(self.fd, 0, os.SEEK_CUR) else os.lseek(self.fd, 0, os.SEEK_END)
        except OSError:  # files that the kernel makes up as they are read
            return None

    def _read_next(self) -> bytes:
        while True:
            try:
                return os.read(self.fd, CHUNK)
            except BlockingIOError:  # whoever shares the pipe made it non-blocking
                select.select([self.fd], [], [])
            except OSError as error:
                raise OSError(error.errno, error.strerror, self.name) from None
