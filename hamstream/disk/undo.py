"""Puts back what the last repair replaced, in each file that has not changed since."""

import errno
import os
import stat
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from xxhash import xxh3_128_digest

from hamstream.disk.census import folders_above
from hamstream.disk.changes import records_for
from hamstream.disk.output import Output, altered, replace_unchanged, replacement_for
from hamstream.disk.patch import Patch, Spool, digest_outside
from hamstream.disk.source import Source
from hamstream.disk.undo_record import (
    DONE,
    ENDING,
    OPENING,
    OPENING_WITH_ROOTS,
    Action,
    Repair,
    Reverse,
    Root,
    Step,
    read_repairs,
    read_reverses,
)
from hamstream.report import FormatError
from hamstream.result import refusal
from hamstream.system.caches import sync_folder

Reverses = Callable[[], Iterator[Reverse]]
History = list[tuple[Step, Reverses]]

_IN_PLACE = (Action.PATCHED, Action.REPLACED)
_LASTING = (errno.EINVAL, errno.ENOENT, errno.ENOTDIR, errno.ELOOP)  # a refusal is EINVAL too
_ONLY_COPY = "the set could not rebuild it now, so it stays; delete it yourself if you mean to"


def undo_last_repair(
    parity: str,
    locate: Callable[[str], str],
    rebuildable: Callable[[list[str]], Collection[str]] = lambda names: (),
    *,
    root: Root | None = None,
    is_wanted: Callable[[Step], bool] = lambda step: True,
    past_failures: bool = True,
) -> dict[str, OSError | None]:
    """Returns what went wrong with each name in the repair, or None where it was put back.

    A record can come from anywhere, so `locate` must raise OSError for a name that would lead
    outside the files that `parity` protects, and no link at the end of its path is followed.
    A file that the repair made is removed only if `rebuildable` says that it could be made again,
    with all of those named gone. Only the wanted steps on this `root` count.
    """
    if not (records := records_for(parity)):
        raise refusal("no-repair", "there is no repair to undo")
    with Source(records[0], forgiving=True) as record:
        try:
            repairs = read_repairs(record.read)
        except FormatError:
            if record.unreadable:
                raise OSError(errno.EIO, os.strerror(errno.EIO), record.path) from None
            raise
        number, histories = _latest(repairs, root, is_wanted), dict[str, History]()
        for step, span in (repair := repairs[number]).steps:
            if is_wanted(step):
                history = histories.setdefault(os.fsdecode(step.name), [])
                history.append((step, partial(read_reverses, record.read, span)))
        results = _undo_all(histories, locate, rebuildable, past_failures=past_failures)

        # What cannot be undone goes behind the earlier repairs, so that it does not block them.
        stuck, waiting = repair._replace(steps=[]), repair._replace(steps=[])
        failed = {name for name, error in results.items() if error and error.errno not in _LASTING}
        failed |= {folder for name in failed for folder in folders_above(name)}
        for step, span in repair.steps:
            if (name := os.fsdecode(step.name)) in failed or name not in results:
                waiting.steps.append((step, span))
            elif results[name]:
                stuck.steps.append((step, span))
        with suppress(OSError):  # to undo a step again does no harm
            _keep([stuck, *repairs[:number], waiting, *repairs[number + 1 :]], record, records)
    return results


def _latest(repairs: list[Repair], root: Root | None, is_wanted: Callable[[Step], bool]) -> int:
    for number, repair in reversed(list(enumerate(repairs))):
        if repair.is_of(root) and any(is_wanted(step) for step, _ in repair.steps):
            return number
    if (other := repairs[-1].root) and not any(repair.is_of(root) for repair in repairs):
        cause = f"there is no repair to undo here; the last was of {os.fsdecode(other.path)}"
        raise refusal("other-root", f"{cause}, as seen from the set")
    raise refusal("no-repair", "there is no repair to undo, but for what is left out")


def _undo_all(
    histories: dict[str, History],
    locate: Callable[[str], str],
    rebuildable: Callable[[list[str]], Collection[str]],
    *,
    past_failures: bool,
) -> dict[str, OSError | None]:
    results: dict[str, OSError | None] = {}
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
                    raise refusal("only-copy", _ONLY_COPY)
                _undo_history(locate(name), histories[name])
                results[name] = None
            except OSError as error:
                results[name] = error
                if not past_failures:
                    return {name: results.get(name, error) for name in histories}
    return results


def _keep(repairs: list[Repair], old: Source, records: list[str]) -> None:
    """Leave what is still to be undone in the record. That goes once nothing is left."""
    if repairs := [repair for repair in repairs if repair.steps]:
        with Output(old.path, force=True, private=True) as output:
            output.write(OPENING_WITH_ROOTS if any(one.root for one in repairs) else OPENING)
            for repair in repairs:
                is_done = repair.is_done or repair is not repairs[-1]
                for block in chain(repair.blocks(old.read), [ENDING + DONE * is_done]):
                    output.write(block)
            output.commit(old.stat)
    for path in records[bool(repairs) :]:
        os.unlink(path)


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
        raise refusal(
            "changed-since", "it has changed since the repair, so it is left as it is", path
        )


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
    if (source.size or 0) < least or (source.is_file and source.stat.st_size > most):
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
            if not delta.is_result(old := delta.applied_to(source.read(offset, length))):
                return False
            patch.put(offset, old)
        patch.apply()
    return True


def _unreplace(source: Source, step: Step, reverses: Reverses) -> bool:
    if not _holds(source, step):
        return source.size == step.old_size and all(
            delta.is_result(source.read(offset, length)) for offset, length, delta in reverses()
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
