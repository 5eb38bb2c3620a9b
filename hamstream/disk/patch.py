"""Changes to one file: gathered first, then written where they belong and nowhere else."""

import errno
import os
import pickle
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, groupby
from tempfile import SpooledTemporaryFile
from typing import NamedTuple, Self

from xxhash import xxh3_128

from hamstream.codec import Buffer
from hamstream.container.options import SECTOR
from hamstream.disk.delta import Delta
from hamstream.disk.in_place import InPlace, has_note, settled_mtime
from hamstream.disk.output import Output, altered, replace_unchanged, replacement_for
from hamstream.disk.source import CHUNK, Source, changed_error, fingerprint
from hamstream.system.files import user_id

_SPOOL_MEMORY = 8 << 20


class Spool:
    """Holds deltas until they are written: in memory, and past a limit in a nameless file."""

    def __init__(self, folder: str | None = None) -> None:
        usable = folder is not None and os.access(folder or ".", os.W_OK)
        self._file = SpooledTemporaryFile(_SPOOL_MEMORY, dir=folder or "." if usable else None)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._file.close()

    def put(self, delta: Delta) -> int:
        place = self._file.seek(0, os.SEEK_END)
        self._file.write(pickle.dumps(delta))
        return place

    def get(self, place: int) -> Delta:
        self._file.seek(place)
        delta: Delta = pickle.load(self._file)
        return delta


class Stretch(NamedTuple):
    offset: int
    length: int
    forth: int
    """Where the spool holds the change."""
    back: int
    """Where the spool holds its reverse."""
    unreadable: bool


class Patch:
    """What is to change in the file that `source` has open. Nothing is written until `apply`.

    The file ends up `size` bytes long, with `mtime` and `mode`; each stays as it is unless given.
    With `at_once`, what is replaced is a version in its own right, so the two must never mix.
    Every `put` needs `source` open. After the last, it may be closed.
    """

    def __init__(
        self,
        source: Source,
        spool: Spool,
        *,
        size: int | None = None,
        mtime: int | None = None,
        mode: int | None = None,
        at_once: bool = False,
    ) -> None:
        self._source, self._spool, self._at_once = source, spool, at_once
        self.path, self.seen = source.path, source.stat
        self.old_size, self.old_mtime = source.size or 0, settled_mtime(source)
        self.old_mode = stat.S_IMODE(source.stat.st_mode)
        self.size = self.old_size if size is None else size
        if not source.is_file:  # what lies past the data on a device is none of it
            self.old_size = min(self.old_size, self.size)
        self.mtime = self.old_mtime if mtime is None else mtime
        self.mode = self.old_mode if mode is None else mode
        self._stretches: list[Stretch] = []
        self._rest: tuple[bytes, bool] | None = None
        for at in range(self.size, self.old_size, CHUNK):
            self._add(at, source.read(at, CHUNK), b"", unreadable=False)

    @property
    def changes_nothing(self) -> bool:
        same = (self.size, self.mtime, self.mode) == (self.old_size, self.old_mtime, self.old_mode)
        return same and not self._stretches

    def put(self, offset: int, right: Buffer) -> None:
        """Say what belongs at `offset`. Ranges must not overlap, and may be right already."""
        view, at = memoryview(right), offset
        while at < (end := min(offset + len(view), self.size)):
            stop = min(at - at % CHUNK + CHUNK, end, self.old_size if at < self.old_size else end)
            self._compare(at, bytes(view[at - offset : stop - offset]))
            at = stop

    def reverses(self) -> Iterator[tuple[int, int, Delta]]:
        """The offset and length of each stretch that changes, and what would put it back."""
        for stretch in sorted(self._stretches):
            yield stretch.offset, stretch.length, self._spool.get(stretch.back)

    def rest_digest(self) -> bytes:
        """A hash of the parts of the file that are not to change."""
        if self._rest is None:
            with self._opened() as source:
                self._rest = self._digest_rest(source), bool(source.unreadable)
        return self._rest[0]

    def chunks(self) -> Iterator[bytes]:
        """The bytes of the file as it will be."""
        with self._opened() as source:
            done = 0
            for stretch in sorted(self._stretches):
                yield from source.chunks(done, min(stretch.offset, self.size))
                if (change := self._change(source, stretch)) is None:
                    raise changed_error(self.path)
                yield change[1]
                done = stretch.offset + stretch.length
            if done < self.size:
                yield from source.chunks(done, self.size)

    def copy_to(self, output: Output) -> None:
        """Write the file as it will be, and leave it to the caller to commit."""
        for chunk in self.chunks():
            output.write(chunk)

    @property
    def metadata(self) -> os.stat_result:
        """The mode, owner and times that the file will have."""
        return altered(self.seen, mode=self.mode, mtime=self.mtime)

    def apply(self) -> None:
        """Raises OSError if anyone else has written to the file, and leaves it as they did."""
        if self.changes_nothing and not has_note(self.path, self.seen):
            return
        if self._at_once and self._can_be_replaced():
            try:
                return self._replace()
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
        self.rest_digest()
        with self._opened(watched=False) as source, InPlace(source, self.old_mtime) as file:
            try:
                self._write(source, file)
            except BaseException:
                if self._at_once or file.is_disturbed():
                    with suppress(OSError):
                        self._take_back(source, file)
                raise
            file.settle(self.mtime, self.mode)

    def _compare(self, offset: int, right: bytes) -> None:
        """Note the sectors that differ. An unreadable one is remapped only if written whole."""
        found, holes = self._source.read_at(offset, len(right))
        if found == right and not holes:
            return

        def state(start: int) -> tuple[bool, bool]:
            place = slice(max(start, 0), start + SECTOR)
            unreadable = any(at < place.stop and start < at + length for at, length in holes)
            return unreadable or found[place] != right[place], unreadable

        if holes:  # they had no bytes that could be put back
            filled = bytearray(found)
            for at, length in holes:
                filled[at : at + length] = right[at : at + length]
            found = bytes(filled)
        for (wrong, unreadable), group in groupby(
            range(-(offset % SECTOR), len(right), SECTOR), state
        ):
            if wrong:
                starts = list(group)
                place = slice(max(starts[0], 0), starts[-1] + SECTOR)
                self._add(offset + place.start, found[place], right[place], unreadable=unreadable)

    def _add(self, offset: int, old: bytes, new: bytes, *, unreadable: bool) -> None:
        forth = self._spool.put(Delta.between(b"" if unreadable else old, new))
        back = self._spool.put(Delta.between(new, old))
        self._stretches.append(Stretch(offset, max(len(old), len(new)), forth, back, unreadable))

    def _change(self, source: Source, stretch: Stretch) -> tuple[bytes, bytes] | None:
        """A stretch as it is and as it will be, or None if it is no longer as it was."""
        found = b"" if stretch.unreadable else source.read(stretch.offset, stretch.length)
        delta = self._spool.get(stretch.forth)
        return (found, new) if delta.is_result(new := delta.applied_to(found)) else None

    def _write(self, source: Source, file: InPlace) -> None:
        for stretch in sorted(self._stretches):
            if (change := self._change(source, stretch)) is None or file.is_disturbed():
                raise file.give_way()
            file.write(stretch.offset, *change)
        if not self._holds_only_our_writes(source) or file.is_disturbed():
            raise file.give_way()
        if self.size != self.old_size and source.is_file:
            file.resize(self.size)

    def _holds_only_our_writes(self, source: Source) -> bool:
        """A write that came just before one of ours has left no mark but its bytes."""
        assert self._rest is not None
        kept = [stretch for stretch in self._stretches if stretch.offset < self.size]
        size = max([self.old_size, *(stretch.offset + stretch.length for stretch in kept)])
        if source.is_file and os.fstat(source.fd).st_size != size:
            return False
        for stretch in kept:
            found, holes = source.read_at(stretch.offset, stretch.length)
            if not (holes or self._spool.get(stretch.forth).is_result(found)):
                return False
        (before, had_holes), source.bad_sectors = self._rest, {}
        # Sectors that fail come and go, and then a digest proves nothing.
        return self._digest_rest(source) == before or had_holes or bool(source.unreadable)

    def _take_back(self, source: Source, file: InPlace) -> None:
        """Undo the sectors that still hold what was written here."""
        for offset, length, back in self.reverses():
            found, holes = source.read_at(offset, length)
            if offset < min(self.size, self.old_size) and len(found) == length and not holes:
                file.write(offset, found, back.applied_to(found))
        if self.size > self.old_size and not file.is_disturbed():
            file.resize(self.old_size)

    def _can_be_replaced(self) -> bool:
        """A new copy would part hard links, and must be able to have the same owner."""
        return (
            len(self._stretches) + (self.size != self.old_size) > 1
            and stat.S_ISREG(self.seen.st_mode)
            and self.seen.st_nlink == 1
            and user_id() in (0, self.seen.st_uid)
            and os.access(os.path.dirname(os.path.realpath(self.path)), os.W_OK)
        )

    def _replace(self) -> None:
        with replacement_for(self.path, self.seen) as output:
            self.copy_to(output)
            output.finish(self.metadata)
            replace_unchanged(output, self.seen)

    def _digest_rest(self, source: Source) -> bytes:
        ranges = ((stretch.offset, stretch.length) for stretch in sorted(self._stretches))
        return digest_outside(source, ranges, min(self.size, self.old_size))

    @contextmanager
    def _opened(self, *, watched: bool = True) -> Iterator[Source]:
        with Source(self.path, forgiving=True, cached=self._source.cached) as source:
            if fingerprint(source.stat) != fingerprint(self.seen):
                raise changed_error(self.path)
            yield source
            if watched and source.has_changed():
                raise changed_error(self.path)


def digest_outside(source: Source, ranges: Iterable[tuple[int, int]], size: int) -> bytes:
    """A hash of the first `size` bytes, less these ranges, which come in order."""
    digest, done = xxh3_128(), 0
    for offset, length in chain(ranges, [(size, 0)]):
        if done < (stop := min(offset, size)):
            for chunk in source.chunks(done, stop):
                digest.update(chunk)
        done = offset + length
    return digest.digest()
