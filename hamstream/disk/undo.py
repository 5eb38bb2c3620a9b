"""Puts back what the last repair replaced, in each file that has not changed since."""

import errno
import os
import stat
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial

from xxhash import xxh3_128_digest

from hamstream.disk.changes import records_for
from hamstream.disk.output import altered, replace_unchanged, replacement_for
from hamstream.disk.patch import Patch, Spool, digest_outside
from hamstream.disk.source import Source
from hamstream.disk.undo_record import (
    OPENING,
    Action,
    Reverse,
    Step,
    read_last_repair,
    read_reverses,
)
from hamstream.result import refusal
from hamstream.system.caches import sync_folder

Reverses = Callable[[], Iterator[Reverse]]
History = list[tuple[Step, Reverses]]

_IN_PLACE = (Action.PATCHED, Action.REPLACED)
_ONLY_COPY = "the set could not rebuild it now, so it stays; delete it yourself if you mean to"


def undo_last_repair(
    parity: str,
    locate: Callable[[str], str],
    rebuildable: Callable[[list[str]], Collection[str]] = lambda names: (),
    *,
    past_failures: bool = True,
) -> dict[str, OSError | None]:
    """Returns what went wrong with each name in the record, or None where it was put back.

    A record can come from anywhere, so `locate` must raise OSError for a name that would lead
    outside the files that `parity` protects, and no link at the end of its path is followed.
    A file that the repair made is removed only if `rebuildable` says that it could be made again,
    with all of those named gone. The record goes once nothing is left to undo.
    """
    if not (records := records_for(parity)):
        raise refusal("no-repair", "there is no repair to undo")
    results: dict[str, OSError | None] = {}
    with Source(records[0], forgiving=True) as record:

        def read(offset: int, length: int) -> bytes:
            return record.read_at(offset, length)[0]

        histories: dict[str, History] = {}
        last = read_last_repair(read)
        for step, span in last.steps:
            history = histories.setdefault(os.fsdecode(step.name), [])
            history.append((step, partial(read_reverses, read, span)))
        # What is put back in place goes first, as that damage counts against a rebuild too.
        for in_place in True, False:
            names = [
                name
                for name, history in reversed(histories.items())
                if in_place == all(step.action in _IN_PLACE for step, _ in history)
            ]
            doomed = [name for name in names if _would_remove(name, histories[name], locate)]
            only_copies = set(doomed).difference(rebuildable(doomed) if doomed else ())
            for name in names:
                try:
                    if name in only_copies:
                        raise OSError(errno.EBUSY, _ONLY_COPY)
                    _undo_history(locate(name), histories[name])
                    results[name] = None
                except OSError as error:
                    results[name] = error
                    if not past_failures:
                        return results
    if not any(results.values()):
        with suppress(OSError):
            if last.start > len(OPENING):
                os.truncate(records.pop(0), last.start)  # the repair before is now the last
            for path in records:
                os.unlink(path)
    return results


def _would_remove(name: str, history: History, locate: Callable[[str], str]) -> bool:
    """Whether undoing this would remove a file that has data."""
    steps = [step for step, _ in history if step.action == Action.CREATED and step.size]
    with suppress(OSError):
        return any(_is_as_made(locate(name), step) for step in steps)
    return False


def _undo_history(path: str, history: History) -> None:
    """A file has several steps if its repair was cut short and run again."""
    undone = [_undo_step(path, step, reverses) for step, reverses in reversed(history)]
    if not any(undone):
        raise OSError(errno.EBUSY, "it has changed since the repair, so it is left as it is", path)


def _undo_step(path: str, step: Step, reverses: Reverses) -> bool:
    """Whether the file is now as it was before the step, which may never have been taken."""
    if step.action in _IN_PLACE:
        if not (stat.S_ISREG(kind := os.lstat(path).st_mode) or stat.S_ISBLK(kind)):
            return False
        put_back = _unpatch if step.action == Action.PATCHED else _unreplace
        with Source(path, forgiving=True) as source:
            try:
                return put_back(source, step, reverses)
            except ValueError:  # the delta is malformed
                return False
    if step.action == Action.REMOVED_LINK:
        return _relink(path, step, reverses)
    if os.path.lexists(path):
        if not _is_as_made(path, step):
            return step.action == Action.MADE_FOLDER  # what has been put in it since stays
        (os.rmdir if step.action == Action.MADE_FOLDER else os.unlink)(path)
        sync_folder(os.path.dirname(path))
    return True


def _unpatch(source: Source, step: Step, reverses: Reverses) -> bool:
    least, most = sorted((step.size, step.old_size))
    ranges = ((reverse.offset, reverse.length) for reverse in reverses())
    if not least <= (source.size or 0) <= most:
        return False
    if digest_outside(source, ranges, least) != step.digest:
        return False
    with Spool(os.path.dirname(source.path)) as spool:
        patch = Patch(
            source,
            spool,
            size=step.old_size,
            mtime=step.old_mtime,
            mode=step.old_mode,
            at_once=True,
        )
        for offset, length, delta in reverses():
            if not delta.is_result(old := delta.applied_to(source.read_at(offset, length)[0])):
                return False
            patch.put(offset, old)
        patch.apply()
    return True


def _unreplace(source: Source, step: Step, reverses: Reverses) -> bool:
    if not _holds(source, step):
        return source.size == step.old_size and all(
            delta.is_result(source.read_at(offset, length)[0])
            for offset, length, delta in reverses()
        )
    with replacement_for(source.path, source.stat) as output:
        for _, _, delta in reverses():
            if not delta.is_result(old := delta.applied_to(b"")):
                return False
            output.write(old)
        mode = None if step.old_mode is None else step.old_mode & source.stat.st_mode
        output.finish(altered(source.stat, mode=mode, mtime=step.old_mtime))
        replace_unchanged(output, source.stat)
    return True


def _relink(path: str, step: Step, reverses: Reverses) -> bool:
    if not os.path.lexists(path):
        with suppress(ValueError):  # the delta is malformed
            (reverse,) = reverses()
            os.symlink(reverse.delta.applied_to(b""), path)
            with suppress(OverflowError, NotImplementedError):
                os.utime(path, ns=(step.old_mtime, step.old_mtime), follow_symlinks=False)
            sync_folder(os.path.dirname(path))
    return os.path.islink(path) and _is_as_made(path, step._replace(action=Action.MADE_LINK))


def _is_as_made(path: str, step: Step) -> bool:
    kind = os.lstat(path).st_mode
    if step.action == Action.MADE_FOLDER:
        return stat.S_ISDIR(kind) and not os.listdir(path)
    if step.action == Action.MADE_LINK:
        return stat.S_ISLNK(kind) and xxh3_128_digest(os.readlink(os.fsencode(path))) == step.digest
    if not stat.S_ISREG(kind):
        return False
    with Source(path, follow=False) as source:
        return _holds(source, step) and not source.has_changed()


def _holds(source: Source, step: Step) -> bool:
    return source.size == step.size and digest_outside(source, (), step.size) == step.digest
