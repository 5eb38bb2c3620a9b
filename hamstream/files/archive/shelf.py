"""Searches parity by content, to find what a file was called when it was protected."""

import heapq
import os
import struct
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.container.layout.frame import HEADER_SIZE, SECTOR_CHECK_SIZE, Frame
from hamstream.container.layout.seal import sector_checks
from hamstream.files.archive.comparing import Comparison, Glance, compare, glance_at, stamp_of
from hamstream.files.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import Entry, walk
from hamstream.files.evidence import Change, Stamp, is_wiped
from hamstream.report import HamstreamError

# A file that has rotted too is known only by its size and mtime, which many may share.
_MOST_TRIED = 16


class Shelf:
    """Parity, by the names of the files that it was made for, to be searched by content."""

    def __init__(self, names: Iterable[str], *, sidecar: bool) -> None:
        self.sidecar, self.suffix = sidecar, SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX
        self.glances: dict[str, Glance] = {}
        self._shapes: dict[int, dict[tuple[int, int], Frame]] = {}
        self._by_content: dict[tuple[int, bytes], list[str]] = {}
        self._by_time: dict[int, list[str]] = {}
        for name in names:
            with suppress(OSError, HamstreamError):
                self._add(name)

    def exact(self, source: Source, among: Container[str]) -> Iterator[str]:
        """The names whose parity was made for just these bytes, the likeliest first."""
        now = stamp_of(source)
        if self.sidecar:
            shapes = self._shapes.get(now.size, {}).values()
            keys = ((now.size, _signature(source, last)) for last in shapes)
            twins = [name for key in keys for name in self._by_content.get(key, ())]
            names = self._likeliest(source.path, now, (name for name in twins if name in among))
        else:
            names = [n for n in self.alike(source.path, now, among) if self.glances[n].fits(now)]
        for name in names:
            found = self.compare(source, name)
            if found and found.is_whole and not found.verdict:
                yield name

    def alike(self, path: str, now: Stamp, among: Container[str]) -> list[str]:
        """The likeliest names whose parity would put any difference in such a file down to rot."""
        return self._likeliest(
            path,
            now,
            (
                name
                for key in _near(now.mtime)
                for name in self._by_time.get(key, ())
                if name in among and now.size <= self.glances[name].stamp.size <= 2 * now.size
                if self.glances[name].judge(now, rotten_look=True) is Change.ROT
            ),
        )

    def _likeliest(self, path: str, now: Stamp, names: Iterable[str]) -> list[str]:
        def distance(name: str) -> tuple[int, ...]:
            size, mtime = self.glances[name].stamp
            moved = os.path.basename(name) == os.path.basename(path)
            return name != path, size - now.size, abs(mtime - now.mtime), not moved

        return heapq.nsmallest(_MOST_TRIED, names, key=distance)

    def compare(self, source: Source, name: str) -> Comparison | None:
        try:
            return compare(source, name + self.suffix, sidecar=self.sidecar)
        except (OSError, HamstreamError):
            return None

    def compare_with_own(self, name: str) -> Comparison | None:
        """None if the file is gone."""
        with suppress(OSError):
            if os.path.isfile(name):
                with Source(name, forgiving=True) as source:
                    return self.compare(source, name)
        return None

    def _add(self, name: str) -> None:
        if (glance := glance_at(name + self.suffix, sidecar=self.sidecar)) is None:
            return
        if self.sidecar:
            last = glance.last
            key = last.end, _recorded_signature(name + self.suffix, last)
            self._shapes.setdefault(last.end, {})[last.start, last.payload] = last
            self._by_content.setdefault(key, []).append(name)
        self._by_time.setdefault(_near(glance.stamp.mtime)[0], []).append(name)
        self.glances[name] = glance


class Namesake(NamedTuple):
    name: str
    is_still_there: bool
    """So the file may be a copy of it, and not that file renamed."""


def find_namesake(source: Source, folder: str, *, deep: bool) -> Namesake | None:
    """Another file in `folder` whose sidecar was made for exactly what `source` now holds."""
    if not source.size or all(map(is_wiped, source.chunks())):  # as any file can come to be
        return None
    shelf = _shelf_of(folder, deep)
    for name in shelf.exact(source, shelf.glances):
        if not os.path.samefile(name + SIDECAR_SUFFIX, source.path + SIDECAR_SUFFIX):
            own = shelf.compare_with_own(name)
            return Namesake(name, own is not None and own.verdict is None)
    return None


@lru_cache(maxsize=4)
def _shelf_of(folder: str, deep: bool) -> Shelf:
    entries = walk(folder or ".", lambda entry: entry.is_folder and not deep)
    paths = (
        os.path.join(folder, e.relative) for e in entries if isinstance(e, Entry) and e.is_file
    )
    names = (path.removesuffix(SIDECAR_SUFFIX) for path in paths if path.endswith(SIDECAR_SUFFIX))
    return Shelf(names, sidecar=True)


def _near(mtime: int) -> list[int]:
    """Keys that stay the same, or next to each other, when a clock rounds or a zone shifts."""
    return [(mtime // (2 * 10**9) + step) % 450 for step in (0, -1, 1)]


def _signature(source: Source, last: Frame) -> bytes:
    checks = sector_checks(last, source.read_padded(last.start, last.length)[0])
    return xxh3_64_digest(struct.pack(f">{len(checks)}I", *checks))


def _recorded_signature(sidecar: str, last: Frame) -> bytes:
    """Of the checksums of the last frame's sectors, with which a sidecar ends."""
    length = last.note_cells * last.cell_size
    with Source(sidecar, forgiving=True) as source:
        cells, _ = source.read_at(last.position + last.size - length, length)
    starts = range(HEADER_SIZE, length, last.cell_size)
    notes = b"".join(cells[at : at + last.payload] for at in starts)
    return xxh3_64_digest(notes[: last.sectors * SECTOR_CHECK_SIZE])
