"""Lets parity follow files that have been renamed, moved, swapped or renumbered."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from hamstream.files.archive.comparing import stamp_of
from hamstream.files.archive.inputs import Inputs, place_of
from hamstream.files.archive.shelf import ParityIndex
from hamstream.files.disk.commit import exists_error, keep_as_old, move
from hamstream.files.disk.medium import sync_folder
from hamstream.files.disk.names import (
    PROTECTED_SUFFIX,
    SIDECAR_SUFFIX,
    UNDO_SUFFIX,
    is_housekeeping,
)
from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import is_plain_file
from hamstream.files.evidence import Change, Stamp, same_time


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
    index = ParityIndex(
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
        return next(index.exact(source, free), None)

    def rotten(source: Source) -> str | None:
        for name in index.alike(source.path, stamp_of(source), free):
            found = index.compare(source, name)
            if (
                found
                and found.is_related
                and found.verdict
                and found.verdict.change is not Change.EDIT
            ):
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
            is_edited = own.verdict is not None and own.verdict.change is Change.EDIT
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
                keep_as_old(target)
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
