"""Asks a file's other parity whether it has rotted, before new parity is made from it."""

import os
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from hamstream.disk.census import folders_above
from hamstream.disk.finding import Stamp, State, judge
from hamstream.disk.names import PROTECTED_SUFFIX, SET_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.source import Source
from hamstream.report import HamstreamError
from hamstream.result import RefusedError, refusal
from hamstream.sets.locate import open_index

if TYPE_CHECKING:
    from hamstream.sets.format.index import Entry

_SUFFIXES = (SIDECAR_SUFFIX, PROTECTED_SUFFIX, SET_SUFFIX)
_Records = dict[str, tuple["Entry", int]]
"""The files of a set that have data, each with its digest."""


class Witnesses:
    """Finds the parity beside a file, and the sets beside or in the folders above it."""

    def __init__(self) -> None:
        self._parity_in = lru_cache(maxsize=64)(_parity_in)
        self._sets_over = lru_cache(maxsize=64)(self._find_sets_over)
        self._root_of = cache(_root_of)
        self._records = lru_cache(maxsize=4)(_records)

    def seeing_rot(self, path: str, own: str) -> str | None:
        """The parity, other than `own`, by which this file looks rotten."""
        folder, name = os.path.split(path)
        beside = self._parity_in(folder)
        others = [(path + suffix, "") for suffix in _SUFFIXES if name + suffix in beside]
        others += [(one, within + name) for one, within in self._sets_over(folder)]
        for parity, listed in others:
            with suppress(OSError, HamstreamError):  # what cannot be read is no witness
                is_own = os.path.exists(own) and os.path.samefile(own, parity)
                if not is_own and self._state(path, parity, listed) in State.ROTTEN | State.UNCLEAR:
                    return parity if os.path.isabs(path) else os.path.relpath(parity)
        return None

    def _find_sets_over(self, folder: str) -> list[tuple[str, str]]:
        """Each set whose root holds this folder, with the way down from that root."""
        real, found = os.path.realpath(folder), []
        for above in (real, *(one or "/" for one in folders_above(real))):
            for name in sorted(self._parity_in(above)):
                if name.endswith(SET_SUFFIX):
                    root = self._root_of(path := os.path.join(above, name))
                    if root and (within := os.path.join(real, "")).startswith(root):
                        found.append((path, within.removeprefix(root)))
        return found

    def _state(self, path: str, parity: str, listed: str) -> State:
        from hamstream.disk.compare import compare, read_summary, stamp_of  # slow to load

        with Source(path, forgiving=True) as source:
            now, is_sidecar = stamp_of(source), parity.endswith(SIDECAR_SUFFIX)
            if not parity.endswith(SET_SUFFIX):
                summary = read_summary(parity, sidecar=is_sidecar)
                if summary and summary.judge(now, rotten_look=True) is State.EDITED:
                    return State.EDITED
                return compare(source, parity, sidecar=is_sidecar).state
            if not (record := self._records(parity).get(listed)):
                return State.NEW
            state = judge(now, Stamp(record[0].size, record[0].mtime), rotten_look=False).state
            return State.INTACT if state is State.EDITED or _digest(source) == record[1] else state


def rot_seen_by(parity: str, path: str) -> RefusedError:
    cure = "recover" if parity.endswith(PROTECTED_SUFFIX) else "repair"
    cause = f"looks rotten by {parity}; {cure} it from that first, or touch it if it was edited"
    return refusal("rotten", cause, path)


def _parity_in(folder: str) -> set[str]:
    try:
        return {name for name in os.listdir(folder or ".") if name.endswith(_SUFFIXES)}
    except OSError:
        return set()


def _root_of(path: str) -> str | None:
    """A set that lies beside something of its name need not be opened for this."""
    with suppress(OSError, HamstreamError):
        root = path.removesuffix(SET_SUFFIX)
        root = root if os.path.exists(root) else open_index(path).root
        return os.path.join(os.path.realpath(root), "")
    return None


def _records(path: str) -> _Records:
    from hamstream.sets.setfile import SetFile  # slow to load

    with suppress(OSError, HamstreamError), SetFile(path) as stored:
        return {
            name: one for name in stored.listing.members if (one := stored.listing.version(name))
        }
    return {}


def _digest(source: Source) -> int:
    from hamstream.sets.format.blocks import digest_of  # slow to load

    return digest_of(source.chunks())
