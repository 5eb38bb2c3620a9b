"""When `protect` meets an earlier output: what is current, and what must not be replaced."""

import os
from itertools import zip_longest

from hamstream.files.disk.source import CHUNK, Source
from hamstream.files.fileobj.reader import Reader
from hamstream.files.sidecars import Pair, same_time
from hamstream.report import FormatError, HamstreamError


def is_current(source: Source, target: str, jobs: int, *, sidecar: bool) -> bool:
    """An output takes its source's mtime, so equal times mean that any difference is rot."""
    if _has_its_mtime(source, target):
        return True
    if not sidecar:
        raise HamstreamError("looks edited since its .ham was made; --force makes a new one")
    pair = _compare(source, target, jobs)
    if pair and pair.looks_edited:
        raise HamstreamError(
            "looks edited since its sidecar was made;"
            " protect --force keeps the change, and repair --force undoes it"
        )
    return pair is not None


def refuse_to_bless_rot(source: Source, target: str, jobs: int, *, sidecar: bool) -> None:
    if sidecar:
        pair = _compare(source, target, jobs)
        if pair and pair.differs and not pair.looks_edited:
            raise HamstreamError(
                "differs from its sidecar but has not been edited; repair it first,"
                " or delete the sidecar to accept the file as it is"
            )
    elif _has_its_mtime(source, target) and _differs(source, target):
        raise HamstreamError(
            "differs from its .ham but has not been edited; recover it first,"
            " or delete the .ham to accept the file as it is"
        )


def _has_its_mtime(source: Source, target: str) -> bool:
    return same_time(source.stat.st_mtime_ns, os.stat(target).st_mtime_ns)


def _compare(source: Source, target: str, jobs: int) -> Pair | None:
    try:
        with Source(target, forgiving=True) as sidecar:
            return Pair(source, sidecar, lambda outcome: None, jobs)
    except FormatError:
        return None


def _differs(source: Source, target: str) -> bool:
    """Whether the file differs from its `.ham`, as far as that can be read."""
    try:
        with Reader(target, salvage=False) as kept:
            chunks = iter(lambda: kept.read(CHUNK), b"")
            return any(now != then for now, then in zip_longest(source.chunks(), chunks))
    except HamstreamError:
        return False
