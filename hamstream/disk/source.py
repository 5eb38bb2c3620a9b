"""Inputs: files, pipes and devices, which may have unreadable sectors or change meanwhile."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import Self

from xxhash import xxh3_128

from hamstream.container.cell import HOLE
from hamstream.container.outcome import extend_ranges
from hamstream.disk.names import input_name
from hamstream.job import Job
from hamstream.report import Range
from hamstream.result import blamed_on, refusal
from hamstream.system.caches import bypass_cache, cache_in_the_way, evict
from hamstream.system.files import open_input, read_at, wait_readable

CHUNK = 1 << 20
_SMALLEST_SECTOR = 512
_LARGEST_PAGE = 2 << 20
_UNREADABLE = HOLE * (_SMALLEST_SECTOR // len(HOLE))


class Source:
    """`-` is stdin. With `forgiving`, a sector that fails with EIO becomes a hole.

    Unless `cached`, reads come from the medium and leave nothing in the cache. Without `follow`,
    a symbolic link is refused, and so is anything but an ordinary file.
    """

    def __init__(
        self, path: str, *, forgiving: bool = False, cached: bool = True, follow: bool = True
    ) -> None:
        self.path, self.name = path, input_name(path)
        self.fd = os.dup(0) if path == "-" else open_input(path, follow=follow)
        self.bad_sectors: dict[int, int] = {}
        """The length of each sector that has failed to be read, by its offset."""
        self._forgiving = forgiving
        self.stat = os.fstat(self.fd)
        if stat.S_ISDIR(self.stat.st_mode):
            os.close(self.fd)
            raise OSError(errno.EISDIR, "is a folder", self.name)
        self.is_file = stat.S_ISREG(self.stat.st_mode)
        self.is_device = stat.S_ISBLK(self.stat.st_mode)
        if not (follow or self.is_file):
            os.close(self.fd)
            raise OSError(errno.EINVAL, "is not an ordinary file", self.name)
        self.size = self._measure()
        """None unless the input can be read at any offset."""
        self.cached = cached or not self.size
        if not self.cached:
            bypass_cache(self.fd, self.stat)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self.cached:
            evict(self.fd)
        os.close(self.fd)

    @property
    def unreadable(self) -> int:
        """Bytes that could not be read, each counted once however often it was tried."""
        return sum(self.bad_sectors.values())

    def end_at(self, size: int) -> None:
        """Pass over what lies past the data on a block device, which is seldom just as long."""
        if self.is_device and self.size is not None:
            self.size = min(self.size, size)
            self.bad_sectors = {at: length for at, length in self.bad_sectors.items() if at < size}

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """The input up to `stop` or its end. Only an input with a size can start late."""
        if self.size is None:
            return iter(self._read_next, b"")
        return self.chunks_at(start, stop)

    def chunks_at(self, start: int, stop: int | None) -> Iterator[bytes]:
        """A range of a file, wherever earlier reads have left off."""
        while chunk := self.read(start, CHUNK if stop is None else min(CHUNK, stop - start)):
            start += len(chunk)
            yield chunk

    def chunks_until_hang_up(self) -> Iterator[bytes]:
        """All of the input. A serial line ends when its other side hangs up."""
        is_line = os.isatty(self.fd)
        try:
            yield from self.chunks()
        except OSError as error:
            if not (is_line and error.errno == errno.EIO):  # which is how a pty hangs up
                raise

    def speaks_within(self, seconds: float | None) -> bool:
        """Wait for more input or its end. Returns False if the time runs out first."""
        return wait_readable(self.fd, seconds)

    def read_at(self, offset: int, length: int) -> tuple[bytes, list[Range]]:
        """The bytes, fewer only at the end, and the ranges within them that were unreadable."""
        parts, holes, done = [], list[Range](), 0
        if self.is_device and self.size is not None:
            length = min(length, self.size - offset)
        step = length
        while done < length:
            at = offset + done
            try:
                part = read_at(self.fd, at, min(step, length - done))
                step *= 2
            except OSError as error:
                if error.errno != errno.EIO or not self._forgiving:
                    raise blamed_on(self.name, error) from None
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
        if done and not self.cached:
            behind = offset % _LARGEST_PAGE  # a page leaves only if all of it is in the range
            evict(self.fd, offset - behind, behind + done)
        return b"".join(parts), holes

    def read(self, offset: int, length: int) -> bytes:
        """As `read_at`, without the ranges that were unreadable."""
        return self.read_at(offset, length)[0]

    def read_padded(self, offset: int, length: int) -> tuple[bytes, list[Range]]:
        """As `read_at`, with whatever lies past the end as one more hole."""
        data, holes = self.read_at(offset, length)
        if len(data) < length:
            extend_ranges(holes, len(data), length - len(data))
        return data.ljust(length, b"\0"), holes

    def has_changed(self) -> bool:
        """Whether the file has been written to, or has lost its name to another, since opened."""
        if fingerprint(os.fstat(self.fd)) != fingerprint(self.stat):
            return True
        return self.path != "-" and has_changed(self.path, self.stat)

    def _measure(self) -> int | None:
        if not (self.is_file or self.is_device):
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
                wait_readable(self.fd)
            except OSError as error:
                raise blamed_on(self.name, error) from None


# What no write leaves alone. An editor can put the mtime back, but not the ctime.
fingerprint = attrgetter("st_dev", "st_ino", "st_size", "st_mtime_ns", "st_ctime_ns")


def has_changed(path: str, seen: os.stat_result) -> bool:
    try:
        return fingerprint(os.stat(path)) != fingerprint(seen)
    except (FileNotFoundError, NotADirectoryError):
        return True


def changed_error(path: str) -> OSError:
    return refusal("busy", "it changed while hamstream was working on it", path)


class SteadyReading:
    """Reads an input for a sender, and makes sure that what was read is one version of it."""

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


def warn_of_caches(job: Job, paths: Iterable[str]) -> None:
    """Say so if a check may not reach the medium."""
    for cache, path in {cache_in_the_way(path): path for path in paths if path != "-"}.items():
        if cache:
            line = f"{path}: {cache} may answer from its cache, so damage on the disk can be missed"
            job.warn(line, "cache", is_kept=True)
