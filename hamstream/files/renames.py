"""Lets parity follow files that have been renamed, moved, swapped or renumbered."""

import heapq
import os
import struct
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.container.frame import HEADER_SIZE, SECTOR_CHECK_SIZE, Frame
from hamstream.container.seal import Chain, hash_data, sector_checks, to_stored_form
from hamstream.disk.compare import (
    ParitySummary,
    compare,
    keep_parity_as_old,
    read_summary,
    stamp_of,
)
from hamstream.disk.finding import Finding, Stamp, State, is_wiped, same_time
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX, UNDO_SUFFIX, is_housekeeping
from hamstream.disk.output import exists_error, move
from hamstream.disk.rules import Parity
from hamstream.disk.source import Source
from hamstream.disk.walk import WalkEntry, is_plain_file, place_of, walk
from hamstream.files.inputs import Inputs
from hamstream.files.survey import survey
from hamstream.report import HamstreamError
from hamstream.system.caches import sync_folder

# A file that has rotted too is known only by its size and mtime, which many may share.
_MOST_TRIED = 16


class ParityIndex:
    """Parity, by the names of the files that it was made for, to be searched by content."""

    def __init__(self, *, sidecar: bool) -> None:
        self.sidecar, self.suffix = sidecar, SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX
        self.summaries: dict[str, ParitySummary] = {}
        self._shapes: dict[int, set[Frame]] = {}
        self._by_content: dict[tuple[Frame, bytes], list[str]] = {}
        self._by_time: dict[int, list[str]] = {}

    def exact(self, source: Source, among: Container[str]) -> Iterator[str]:
        """The names whose parity was made for just these bytes, the likeliest first."""
        now = stamp_of(source)
        shapes = self._shapes.get(now.size, ())
        twins = (self._by_content.get((shape, _signature(source, shape)), ()) for shape in shapes)
        names = self._likeliest(source.path, now, filter(among.__contains__, chain(*twins)))
        for name in names:
            found = self.compare(source, name)
            if found and not (found.is_lost or found.is_harmed):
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

    def compare(self, source: Source, name: str) -> Finding | None:
        try:
            return compare(source, name + self.suffix, sidecar=self.sidecar)
        except (OSError, HamstreamError):
            return None

    def compare_with_own(self, name: str) -> Finding | None:
        """None if the file is gone."""
        with suppress(OSError):
            if os.path.isfile(name):
                with Source(name, forgiving=True) as source:
                    return self.compare(source, name)
        return None

    def has_lost_a_file_like(self, now: Stamp) -> bool:
        """If rot could have made one file into another, only a lost name shows a rename."""
        return any(
            one.fits(now) and not os.path.lexists(name) for name, one in self.summaries.items()
        )

    def add(self, name: str) -> None:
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


def index_parity(names: Iterable[str], *, sidecar: bool) -> ParityIndex:
    """Read the end of the parity of each of these files. What cannot be read is left out."""
    index = ParityIndex(sidecar=sidecar)
    for name in names:
        with suppress(OSError, HamstreamError):
            index.add(name)
    return index


class ExactMatch(NamedTuple):
    name: str
    is_still_there: bool
    """If it is, the file may be a copy of it, and not that file renamed."""


def find_exact_match(source: Source, sidecars: Callable[[], ParityIndex]) -> ExactMatch | None:
    """Another file whose sidecar, one of `sidecars`, was made for just what `source` holds."""
    if not source.size or all(map(is_wiped, source.chunks())):  # as any file can come to be
        return None
    index = sidecars()
    for name in index.exact(source, index.summaries):
        if not os.path.samefile(name + SIDECAR_SUFFIX, source.path + SIDECAR_SUFFIX):
            own = index.compare_with_own(name)
            return ExactMatch(name, own is not None and not own.is_harmed)
    return None


def sidecars_in(folder: str, deep: bool) -> ParityIndex:
    entries = walk(folder or ".", lambda entry: entry.is_folder and not deep)
    paths = (
        os.path.join(folder, e.relative) for e in entries if isinstance(e, WalkEntry) and e.is_file
    )
    names = (path.removesuffix(SIDECAR_SUFFIX) for path in paths if path.endswith(SIDECAR_SUFFIX))
    return index_parity(names, sidecar=True)


def _near(mtime: int) -> list[int]:
    """Keys that stay the same, or next to each other, when a clock rounds or a zone shifts."""
    return [(mtime // (2 * 10**9) + step) % 450 for step in (0, -1, 1)]


def _search(parity: str, *, sidecar: bool) -> ParitySummary | None:
    """Work a summary out from the headers of cells, for parity whose end is damaged."""
    with Source(parity, forgiving=True) as source:
        last, mtime = survey(source)[0], source.stat.st_mtime_ns
    fits = last.last and last.sidecar == sidecar
    return ParitySummary(last, Stamp(last.end, mtime), mtime) if fits else None


def _may_rot_to(summary: ParitySummary, now: Stamp) -> bool:
    """The mtime at the end of a sidecar may be damaged itself, so the sidecar's own counts too."""
    size = summary.stamp.size
    readings = summary, summary._replace(stamp=Stamp(size, summary.parity_mtime))
    changes = (reading.judge(now, rotten_look=True) for reading in readings)
    return now.size <= size <= 2 * now.size and State.ROTTEN in changes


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


class Rename(NamedTuple):
    former: str
    is_rotten: bool
    error: OSError | None = None
    """Why the parity could not follow."""


def follow_renames(inputs: Inputs, *, sidecar: bool) -> dict[str, Rename]:
    """Move parity to where its file now is. Returns what was found, by each file's new name."""
    suffix = SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX
    neighbours = _neighbours(inputs, suffix)

    def files() -> Iterator[str]:
        yield from (item.path for item in inputs.all() if not (item.error or item.omission))
        yield from neighbours

    names = (path.removesuffix(suffix) for path in files() if path.endswith(suffix))
    index = index_parity(
        filter(lambda name: _may_have_moved(name, name + suffix), names), sidecar=sidecar
    )
    if not (free := _unsettled(index)):
        return {}
    data = (path for path in files() if not path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX)))
    seekers = [path for path in data if path in free or not os.path.lexists(path + suffix)]
    found = _match(index, seekers, free)
    _leave_with_owners(index, found)
    # A neighbour's parity moves only to make way, so other files are left as they are.
    wanted = [n for n in found if n not in neighbours or os.path.lexists(found[n].former)]
    moves = {name: found[name] for name in wanted if _is_worth_a_move(index, name, found[name])}
    return _move_all(moves, suffix)


def _neighbours(inputs: Inputs, suffix: str) -> set[str]:
    """Beside the files that are named: their parity, parity with no file, and files with none."""
    named = {path for path in inputs.paths if path != "-" and not os.path.isdir(path)}
    paths = {path + suffix for path in named if is_plain_file(path + suffix)}
    for folder in {
        os.path.realpath(os.path.dirname(p)): os.path.dirname(p) for p in named
    }.values():
        with suppress(OSError), os.scandir(folder or ".") as listing:
            kinds = {entry.name: entry.is_file(follow_symlinks=False) for entry in listing}
            for name in filter(kinds.get, kinds):
                partner = name.removesuffix(suffix) if name.endswith(suffix) else name + suffix
                if partner not in kinds and not is_housekeeping(name):
                    paths.add(os.path.join(folder, name))
    places = set(map(place_of, named))
    return {path for path in paths if place_of(path) not in places}


def _may_have_moved(name: str, parity: str) -> bool:
    """A rename moves a file's ctime, even where it swaps two files of one size and mtime."""
    try:
        file, kept = os.stat(name), os.stat(parity)
    except OSError:
        return not os.path.lexists(name)
    return file.st_ctime_ns > kept.st_ctime_ns or not same_time(file.st_mtime_ns, kept.st_mtime_ns)


def _unsettled(index: ParityIndex) -> set[str]:
    """The names whose parity may well belong to a file that has another name now."""
    stamps, names = Counter(summary.stamp for summary in index.summaries.values()), set()
    for name, summary in index.summaries.items():
        with suppress(OSError):
            found = os.stat(name)
            if summary.fits(Stamp(found.st_size, found.st_mtime_ns)) and stamps[summary.stamp] == 1:
                continue
        names.add(name)
    return names


def _match(index: ParityIndex, seekers: list[str], free: set[str]) -> dict[str, Rename]:
    """Give each parity to one file at most: first to exact matches, and then to rotten ones."""

    def exact(source: Source) -> str | None:
        name = next(index.exact(source, free), None)
        own = name and source.path in index.summaries and index.compare(source, source.path)
        is_rot = own and own.state is State.ROTTEN and own.looks_rotten
        return None if is_rot and not index.has_lost_a_file_like(stamp_of(source)) else name

    def rotten(source: Source) -> str | None:
        for name in index.alike(source.path, stamp_of(source), free):
            found = index.compare(source, name)
            if found and found.is_related and found.state in (State.ROTTEN, State.UNCLEAR):
                return name
        return None

    found: dict[str, Rename] = {}
    # A file that has parity goes first, or its twin could take that from it.
    for search in (exact, rotten):
        for path in sorted(seekers, key=lambda path: path not in index.summaries):
            if path not in found and path != "-" and os.path.isfile(path):
                with suppress(OSError), Source(path, forgiving=True) as source:
                    if former := search(source):
                        found[path] = Rename(former, is_rotten=search is rotten)
                        free.remove(former)
    return {name: rename for name, rename in found.items() if rename.former != name}


def _leave_with_owners(index: ParityIndex, found: dict[str, Rename]) -> None:
    """A copy takes no parity from the file that it was copied from, which may need it."""
    doubted = list(found)
    while doubted:
        rename = found.get(name := doubted.pop())
        own = rename and rename.former not in found and index.compare_with_own(rename.former)
        if rename and own and own.is_related:
            is_edited = own.state is State.EDITED
            if not (is_edited and rename.is_rotten):
                del found[name]
                doubted += [other for other in found if found[other].former == name]


def _is_worth_a_move(index: ParityIndex, name: str, rename: Rename) -> bool:
    """A `.ham` with no file is an archive of its own, and the match may be a copy out of it."""
    in_the_way = os.path.lexists(rename.former) or os.path.lexists(name + index.suffix)
    return index.sidecar or rename.is_rotten or in_the_way


def _move_all(renames: dict[str, Rename], suffix: str) -> dict[str, Rename]:
    """At every step each parity has a name that ends in `suffix`, so a rerun can take it on."""
    places = {rename.former: rename.former + suffix for rename in renames.values()}
    done = {}
    for name, rename in renames.items():
        target = name + suffix
        try:
            os.lstat(places[rename.former])
            if places.get(name) == target:  # it is wanted elsewhere, but its turn has not come
                spares = (f"{name}.{number}{suffix}" for number in count(1))
                spare = next(
                    s for s in spares if not any(map(os.path.lexists, (s, s.removesuffix(suffix))))
                )
                _move_parity(target, spare)
                places[name] = spare
            elif os.path.lexists(target):
                # A `.ham` may be all that is left of its file, so none makes way for it.
                kind = Parity.SIDECAR if suffix == SIDECAR_SUFFIX else Parity.NAMED_HAM
                keep_parity_as_old(target, kind)
                with suppress(FileNotFoundError):
                    os.unlink(target)
            _move_parity(places[rename.former], target)
            del places[rename.former]
            done[name] = rename
        except OSError as error:
            done[name] = rename._replace(error=error)
    for folder in {os.path.dirname(name) for name in done}:
        sync_folder(folder)
    return done


def _move_parity(old: str, new: str) -> None:
    if os.path.lexists(new):
        raise exists_error()
    os.rename(old, new)
    with suppress(OSError):
        move(old + UNDO_SUFFIX, new + UNDO_SUFFIX)
