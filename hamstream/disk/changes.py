"""All that one repair changes: gathered, then recorded for undoing, and only then carried out."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import accumulate, chain
from typing import NamedTuple, Self

from xxhash import xxh3_64_hexdigest, xxh3_128_digest

from hamstream.disk.delta import Delta
from hamstream.disk.names import UNDO_SUFFIX
from hamstream.disk.output import Output, SyncGroup, replace_unchanged
from hamstream.disk.patch import Patch, Spool, digest_outside
from hamstream.disk.source import Source, changed_error, has_changed
from hamstream.disk.undo_record import (
    DONE,
    ENDING,
    MAGIC,
    OPENING,
    OPENING_WITH_ROOTS,
    Action,
    Repair,
    Reverse,
    Root,
    Step,
    read_repairs,
)
from hamstream.disk.walk import is_plain_file, starts_with
from hamstream.report import FormatError
from hamstream.result import refusal
from hamstream.system.caches import sync_folder


def places_for(parity: str) -> list[str]:
    """Where an undo record may lie: beside the parity, or else among the user's state."""
    state = os.environ.get("XDG_STATE_HOME", "")
    if not os.path.isabs(state):
        state = os.path.expanduser("~/.local/state")
    real = os.fsencode(os.path.realpath(parity))
    name = os.fsdecode(os.path.basename(real))[:48]
    aside = os.path.join(state, "hamstream", f"{name}-{xxh3_64_hexdigest(real)}{UNDO_SUFFIX}")
    places = [parity + UNDO_SUFFIX] if os.path.isfile(parity) else []
    if os.path.isabs(aside):  # which it is not for a user with no home
        places.append(aside)
    return places


def records_for(parity: str) -> list[str]:
    """The undo records that this parity has, with the latest first."""
    return sorted(filter(is_record, places_for(parity)), key=os.path.getmtime, reverse=True)


def is_record(path: str) -> bool:
    return is_plain_file(path) and starts_with(path, MAGIC)


_KEPT = 16 << 20  # of earlier repairs


class _Change(NamedTuple):
    name: str
    describe: Callable[[], Iterable[Reverse | Step]] | None
    """None if nothing is replaced."""
    carry_out: Callable[[], object]


class Changes:
    """Nothing is changed until `commit`, and leaving without one removes every output given.

    The record is kept for `parity`. Each change has a `name`, by which an undo finds its file.
    """

    def __init__(self, parity: str, root: Root | None = None, *, undoable: bool = True) -> None:
        self._parity, self._root, self._undoable = parity, root, undoable
        self._changes: list[_Change] = []
        self._created: dict[str, Output] = {}
        self._held = ExitStack()
        folder = os.path.dirname(parity) if os.path.isfile(parity) else None
        self.spool = self._held.enter_context(Spool(folder))
        """Holds the patches until they are written."""
        self.record: str | None = None
        """After `commit`: where the undo record lies, if one was written."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def patch(self, name: str, patch: Patch) -> None:
        def describe() -> Iterator[Reverse | Step]:
            digest = patch.rest_digest()
            yield from map(Reverse._make, patch.reverses())
            mode = patch.old_mode if patch.mode != patch.old_mode else None
            before = patch.old_size, patch.old_mtime, mode
            yield Step(Action.PATCHED, os.fsencode(name), digest, patch.size, *before)

        self._changes.append(
            _Change(name, None if patch.changes_nothing else describe, patch.apply)
        )

    def replace(self, name: str, finished: Output, seen: os.stat_result) -> None:
        """Put an output that has been through `finish` in the place of the file that was `seen`."""

        def describe() -> Iterator[Reverse | Step]:
            digest, size = _digest(finished)
            with Source(finished.path, forgiving=True) as old:
                at = 0
                for chunk in old.chunks():
                    yield Reverse(at, len(chunk), Delta.between(b"", chunk))
                    at += len(chunk)
            if has_changed(finished.path, seen):
                raise changed_error(finished.name)
            before = seen.st_size, seen.st_mtime_ns, stat.S_IMODE(seen.st_mode)
            yield Step(Action.REPLACED, os.fsencode(name), digest, size, *before)

        self._held.enter_context(finished)
        self._changes.append(_Change(name, describe, partial(replace_unchanged, finished, seen)))

    def create(self, name: str, finished: Output) -> None:
        """Give an output that has been through `finish` its name, which must be free.

        That happens after all other changes, so that new files can share one sync.
        """

        def describe() -> list[Step]:
            return [Step(Action.CREATED, os.fsencode(name), *_digest(finished))]

        self._held.enter_context(finished)
        queue = partial(self._created.__setitem__, name, finished)
        self._changes.append(_Change(name, describe, queue))

    def make_folder(self, name: str, make: Callable[[], object]) -> None:
        step = Step(Action.MADE_FOLDER, os.fsencode(name))
        self._changes.append(_Change(name, lambda: [step], make))

    def make_link(self, name: str, target: str, make: Callable[[], object]) -> None:
        step = Step(Action.MADE_LINK, os.fsencode(name), xxh3_128_digest(os.fsencode(target)))
        self._changes.append(_Change(name, lambda: [step], make))

    def remove_link(self, name: str, path: str, target: str) -> None:
        raw = os.fsencode(target)
        step = Step(Action.REMOVED_LINK, os.fsencode(name), xxh3_128_digest(raw), 0, len(raw))
        step = step._replace(old_mtime=os.lstat(path).st_mtime_ns)

        def remove() -> None:
            if not os.path.islink(path) or os.readlink(path) != target:
                raise changed_error(path)
            os.unlink(path)

        reverse = Reverse(0, len(raw), Delta.between(b"", raw))
        self._changes.append(_Change(name, lambda: [reverse, step], remove))

    def commit(self) -> dict[str, OSError]:
        """Carry the changes out in order, and return what went wrong, by name.

        Raises OSError, with nothing changed, if the record can be written nowhere.
        """
        failures: dict[str, OSError] = {}
        if self._undoable and any(change.describe for change in self._changes):
            self._keep_record(failures)
        for change in self._changes:
            try:
                if "/" in change.name and (cause := failures.get(os.path.dirname(change.name))):
                    raise cause  # what stands in that folder's place may be a link
                if change.name not in failures:
                    change.carry_out()
            except OSError as error:
                failures[change.name] = error
        with SyncGroup() as group:
            for finished in self._created.values():
                finished.commit(group=group)
            names = list(self._created)
            failures |= {names[number]: error for number, error in group.commit().items()}
        if self.record and not failures:
            with suppress(OSError), open(self.record, "ab") as record:
                record.write(DONE)
        return failures

    def _keep_record(self, failures: dict[str, OSError]) -> None:
        earlier, cause = records_for(self._parity), ""
        for place in places_for(self._parity):
            try:
                self._write_record(place, earlier, failures)
            except OSError as error:
                cause = cause or f" ({error.strerror})"
                continue
            for stale in set(earlier) - {place} if self.record else ():
                with suppress(OSError):
                    os.unlink(stale)
            return
        cause = f"nothing was changed, as no undo record can be written{cause}"
        raise refusal("no-undo-record", cause, self._parity)

    def _write_record(self, place: str, earlier: list[str], failures: dict[str, OSError]) -> None:
        if place != self._parity + UNDO_SUFFIX:
            _make_folders(os.path.dirname(place))
        if os.path.lexists(place) and not is_record(place):
            raise OSError(errno.EEXIST, "its name is taken")
        with Output(place, force=True, private=True) as output:
            with open(output.fd, "wb", closefd=False) as record:
                record.write(OPENING_WITH_ROOTS if self._root else OPENING)
                record.writelines(_earlier_repairs(earlier, self._root))
                first = record.tell()
                for name, describe, _ in self._changes:
                    start = record.tell()
                    if describe and name not in failures:
                        record.writelines(map(bytes, _until_failure(name, describe, failures)))
                    if name in failures:
                        record.truncate(record.seek(start))
                if record.tell() == first:
                    return
                record.write(ENDING)
            output.commit()
        self.record = place


def _until_failure(
    name: str, describe: Callable[[], Iterable[Reverse | Step]], failures: dict[str, OSError]
) -> Iterator[Reverse | Step]:
    """A file that cannot be read is left out, and is no reason to give up on the others."""
    try:
        yield from describe()
    except OSError as error:
        failures[name] = error


def _earlier_repairs(records: list[str], root: Root | None) -> Iterator[bytes]:
    """What a new record takes over, up to where the new steps go.

    Those are finished repairs while they are small, and always one that was cut short.
    """
    if not records:
        yield bytes(root) if root else b""
        return
    with Source(records[0], forgiving=True) as record:
        repairs, unfinished = [], Repair(root, [], is_done=False)
        with suppress(FormatError):
            repairs = read_repairs(record.read)
        if repairs and not repairs[-1].is_done and repairs[-1].is_of(root):
            unfinished = repairs.pop()._replace(root=root)
        sizes = accumulate(repair.size * repair.is_done for repair in reversed(repairs))
        for repair in repairs[sum(size + unfinished.size > _KEPT for size in sizes) :]:
            yield from chain(repair.blocks(record.read), [ENDING, DONE])
        yield from unfinished.blocks(record.read)


def root_for(parity: str, path: str) -> Root:
    found, folder = os.stat(path), os.path.dirname(os.path.realpath(parity))
    relative = os.path.relpath(os.path.realpath(path), folder)
    return Root(found.st_dev, found.st_ino, os.fsencode(relative))


def _digest(finished: Output) -> tuple[bytes, int]:
    assert finished.temporary is not None
    with Source(finished.temporary) as source:
        return digest_outside(source, (), source.size or 0), source.size or 0


def _make_folders(folder: str) -> None:
    if not os.path.isdir(folder):
        _make_folders(parent := os.path.dirname(folder))
        os.makedirs(folder, 0o700, exist_ok=True)
        sync_folder(parent)
