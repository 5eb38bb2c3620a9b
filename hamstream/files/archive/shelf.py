"""Searches parity by content, to find what a file was called when it was protected."""

import heapq
import os
import struct
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.container.layout.frame import HEADER_SIZE, SECTOR_CHECK_SIZE, Frame
from hamstream.container.layout.seal import Chain, hash_data, sector_checks, to_stored_form
from hamstream.files.archive.comparing import (
    Comparison,
    ParitySummary,
    compare,
    read_summary,
    stamp_of,
)
from hamstream.files.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import WalkEntry, walk
from hamstream.files.evidence import Change, Stamp, is_wiped
from hamstream.files.surveying import survey
from hamstream.report import HamstreamError

# A file that has rotted too is known only by its size and mtime, which many may share.
_MOST_TRIED = 16


class ParityIndex:
    """Parity, by the names of the files that it was made for, to be searched by content."""

    def __init__(self, names: Iterable[str], *, sidecar: bool) -> None:
        self.sidecar, self.suffix = sidecar, SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX
        self.summaries: dict[str, ParitySummary] = {}
        self._shapes: dict[int, set[Frame]] = {}
        self._by_content: dict[tuple[Frame, bytes], list[str]] = {}
        self._by_time: dict[int, list[str]] = {}
        for name in names:
            with suppress(OSError, HamstreamError):
                self._add(name)

    def exact(self, source: Source, among: Container[str]) -> Iterator[str]:
        """The names whose parity was made for just these bytes, the likeliest first."""
        now = stamp_of(source)
        shapes = self._shapes.get(now.size, ())
        twins = (self._by_content.get((shape, _signature(source, shape)), ()) for shape in shapes)
        names = self._likeliest(source.path, now, filter(among.__contains__, chain(*twins)))
        for name in names:
            found = self.compare(source, name)
            if found and found.is_whole and not found.verdict:
                yield name

    def alike(self, path: str, now: Stamp, among: Container[str]) -> list[str]:
        """The likeliest names whose parity would put any difference in such a file down to rot."""
        near = dict.fromkeys(chain(*(self._by_time.get(key, ()) for key in _near(now.mtime))))
        names = (name for name in near if name in among and _may_rot_to(self.summaries[name], now))
        return self._likeliest(path, now, names)

    def _likeliest(self, path: str, now: Stamp, names: Iterable[str]) -> list[str]:
        def distance(name: str) -> tuple[int, ...]:
            size, mtime = self.summaries[name].stamp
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
        parity = name + self.suffix
        summary = read_summary(parity, sidecar=self.sidecar) or _search(
            parity, sidecar=self.sidecar
        )
        if summary is None:
            return
        shape = replace(summary.last, stream=0, tag=0)
        self._shapes.setdefault(shape.end, set()).add(shape)
        self._by_content.setdefault((shape, _recorded_signature(parity, summary.last)), []).append(
            name
        )
        for key in {_near(mtime)[0] for mtime in (summary.stamp.mtime, summary.parity_mtime)}:
            self._by_time.setdefault(key, []).append(name)
        self.summaries[name] = summary


class ExactMatch(NamedTuple):
    name: str
    is_still_there: bool
    """So the file may be a copy of it, and not that file renamed."""


def find_exact_match(source: Source, folder: str, *, deep: bool) -> ExactMatch | None:
    """Another file in `folder` whose sidecar was made for exactly what `source` now holds."""
    if not source.size or all(map(is_wiped, source.chunks())):  # as any file can come to be
        return None
    index = _index_of(folder, deep)
    for name in index.exact(source, index.summaries):
        if not os.path.samefile(name + SIDECAR_SUFFIX, source.path + SIDECAR_SUFFIX):
            own = index.compare_with_own(name)
            return ExactMatch(name, own is not None and own.verdict is None)
    return None


@lru_cache(maxsize=4)
def _index_of(folder: str, deep: bool) -> ParityIndex:
    entries = walk(folder or ".", lambda entry: entry.is_folder and not deep)
    paths = (
        os.path.join(folder, e.relative) for e in entries if isinstance(e, WalkEntry) and e.is_file
    )
    names = (path.removesuffix(SIDECAR_SUFFIX) for path in paths if path.endswith(SIDECAR_SUFFIX))
    return ParityIndex(names, sidecar=True)


def _near(mtime: int) -> list[int]:
    """Keys that stay the same, or next to each other, when a clock rounds or a zone shifts."""
    return [(mtime // (2 * 10**9) + step) % 450 for step in (0, -1, 1)]


def _search(parity: str, *, sidecar: bool) -> ParitySummary | None:
    """In place of a summary, for parity whose end is damaged."""
    with Source(parity, forgiving=True) as source:
        last, mtime = survey(source)[0], source.stat.st_mtime_ns
    fits = last.last and last.sidecar == sidecar
    return ParitySummary(last, Stamp(last.end, mtime), mtime) if fits else None


def _may_rot_to(summary: ParitySummary, now: Stamp) -> bool:
    """The mtime at the end of a sidecar may be damaged itself, so the sidecar's own counts too."""
    size = summary.stamp.size
    readings = summary, summary._replace(stamp=Stamp(size, summary.parity_mtime))
    changes = (reading.judge(now, rotten_look=True) for reading in readings)
    return now.size <= size <= 2 * now.size and Change.ROT in changes


def _signature(source: Source, last: Frame) -> bytes:
    """What `_recorded_signature` would give, had the file been protected in this shape."""
    if last.sidecar:
        checks = sector_checks(last, source.read_padded(last.start, last.length)[0])
        return xxh3_64_digest(struct.pack(f">{len(checks)}I", *checks))
    first = replace(last, end=last.capacity, last=False, spare=0) if last.number else last
    data = to_stored_form(first, memoryview(bytearray(source.read_padded(0, first.length)[0])))
    return Chain().stamp(first, hash_data(data))[0].stream.to_bytes(4)


def _recorded_signature(parity: str, last: Frame) -> bytes:
    """A `.ham` is named after its first frame. A sidecar ends with its last sectors' sums."""
    if not last.sidecar:
        return last.stream.to_bytes(4)
    length = last.note_cells * last.cell_size
    with Source(parity, forgiving=True) as source:
        cells, _ = source.read_at(last.position + last.size - length, length)
    starts = range(HEADER_SIZE, length, last.cell_size)
    notes = b"".join(cells[at : at + last.payload] for at in starts)
    return xxh3_64_digest(notes[: last.sectors * SECTOR_CHECK_SIZE])
