"""Repairs what was checked, or writes a repaired copy of it, and undoes a repair."""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Unpack

from hamstream.disk.changes import Changes, records_for
from hamstream.disk.finding import State
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX, nearest_name, respelled
from hamstream.disk.output import Output
from hamstream.disk.patch import Spool
from hamstream.disk.patterns import Patterns
from hamstream.disk.rules import Decision, Parity, on_repair
from hamstream.disk.source import Source
from hamstream.disk.undo import undo_last_repair
from hamstream.disk.walk import is_block_device, is_plain_file
from hamstream.files.batch import BatchResult, Turn, begin_batch, run_batch
from hamstream.files.inputs import Input, Inputs, Subject, subject_of
from hamstream.files.stream_repair import PARITY
from hamstream.files.verify import NOTHING_TO_CHECK, Checked, Checker, inputs_to_check
from hamstream.job import Common, Job, OnProgress, PathName, Paths, optional_path, stoppable
from hamstream.report import HamstreamError
from hamstream.result import FileResult, RefusedError, refusal

_FILE = "file"


@stoppable
def repair(
    paths: Paths,
    output: PathName | None = None,
    *,
    recursive: bool = False,
    exclude: Patterns = (),
    force: bool = False,
    undoable: bool = True,
    cached: bool = False,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    """Restore each `.ham`, or each file and its sidecar, as far as checksums confirm.

    What looks edited is refused unless `force` is given. With `output`, a repaired copy is written
    there and nothing else changes; with `recursive` too, that is a copy of one whole folder. The
    statuses are those of `verify`, and "corrected" now means that it has been done.
    """
    inputs = inputs_to_check(paths, Job(progress, **common), recursive, exclude)
    checker, target = Checker(cached), optional_path(output)
    if "-" in inputs.paths:
        raise ValueError("repair mends a file where it lies, so it cannot take stdin")
    if target and recursive:
        return _repair_into_folder(inputs, checker, target, force=force)
    begin_batch(inputs, "repairing", target)
    if not target:
        inputs.tidy()
    act: Callable[[Checked], str | None] = partial(_mend, force=force, undoable=undoable)
    if target:
        act = partial(_copy, target=target, force=force)
    work = partial(checker.check, repair=act)
    return run_batch(inputs, work, "clean", idle=NOTHING_TO_CHECK, output=target)


@stoppable
def undo(
    paths: Paths,
    *,
    recursive: bool = False,
    exclude: Patterns = (),
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    """Put back what the last repair of each file replaced, unless the file has changed since.

    A file gets the status "undone", or "unchanged" if a walk met it with no repair to undo.
    """
    inputs = inputs_to_check(paths, Job(progress, **common), recursive, exclude)
    begin_batch(inputs, "undoing")
    return run_batch(inputs, _undo, "unchanged", idle="found no repair to undo")


def _may_repair(checked: Checked, *, force: bool) -> bool:
    """Look the finding up in the rule book, and raise if that refuses."""
    if checked.parity.size is None:
        raise HamstreamError("repair needs an ordinary file, not a pipe")
    if checked.pair is None:  # a `.ham` holds its own data, and no edit of it is meant
        return True
    finding = replace(
        checked.finding,
        is_unrelated=checked.finding.is_unrelated or checked.report.spliced,
        is_stranger=checked.pair.is_stranger,
    )
    decision = on_repair(finding, Parity.SIDECAR, force=force)
    if decision is not Decision.REFUSE:
        return decision is Decision.RESTORE
    if finding.renamed_from:
        raise refusal("renamed", f"is {finding.renamed_from} renamed, so it is left alone")
    if finding.may_be_edited and not force:
        raise refusal("edited", f"looks edited, as {finding.why}")
    raise refusal("stranger", "its sidecar belongs to another file; nothing was changed")


def _mend(checked: Checked, *, force: bool, undoable: bool) -> str | None:
    """Repair in place. Returns where the undo record lies, if one was written."""
    subject, pair = checked.subject, checked.pair
    if not _may_repair(checked, force=force):
        return None
    with Changes(subject.parity, undoable=undoable) as changes:
        # Under another name, what looks like junk may be an archive around the stream.
        may_resize = force or bool(pair) or subject.parity.endswith(PROTECTED_SUFFIX)
        checked.stream_repair.plan(checked.report, changes, may_resize=may_resize)
        if pair:
            if pair.differs:
                _locate(checked.item, subject, _FILE)
            changes.patch(_FILE, pair.patch(changes.spool))
        for error in reversed(changes.commit().values()):
            raise error
        return changes.record


def _copy(checked: Checked, target: str, *, force: bool, with_sidecar: bool = False) -> None:
    """Write the repaired file to `target`, if all of it can be had."""
    report, pair = checked.report, checked.pair
    is_device = checked.subject.file is not None and is_block_device(checked.subject.file)
    if not _may_repair(checked, force=force or is_device) or report.status == "uncorrectable":
        return
    if pair:
        assert checked.subject.file is not None
        if os.path.exists(target) and os.path.samefile(target, checked.subject.parity):
            raise refusal("is-input", "the output is the sidecar", target)
        with Spool() as spool, Source(checked.subject.file) as file:
            patch = pair.patch(spool)
            with Output(target, force=force, source=file, sparse=True) as output:
                patch.copy_to(output)
                output.commit(patch.metadata if file.is_file else None)
        target += SIDECAR_SUFFIX
    if with_sidecar or not pair:
        with Output(target, force=force, source=checked.parity) as output:
            checked.stream_repair.rewrite(report, output)
            output.commit()


def _repair_into_folder(
    inputs: Inputs, checker: Checker, folder: str, *, force: bool
) -> BatchResult:
    if len(inputs.paths) != 1 or not os.path.isdir(root := inputs.paths[0]) or folder == "-":
        raise ValueError("a repaired copy of a folder is made from one folder, into another")
    begin_batch(inputs, "repairing")
    both = os.path.realpath(root), os.path.realpath(folder)
    if os.path.commonpath(both) in both:
        raise refusal("overlap", "overlaps the folder that is repaired", folder)
    os.makedirs(folder, exist_ok=True)
    place_for = partial(_place, root=root, folder=folder, job=inputs.job)
    inputs.job.processes = 1  # or two names that the disk takes for one could race for it

    def copy_as_it_is(path: str) -> None:
        with (
            Source(path) as source,
            Output(place_for(path), force=force, source=source, sparse=True) as output,
        ):
            for chunk in source.chunks():
                output.write(chunk)
            output.commit()

    def copy_repaired(checked: Checked) -> None:
        path = checked.subject.file or checked.subject.parity
        try:
            _copy(checked, place_for(path), force=force, with_sidecar=True)
        except RefusedError as error:
            if error.reason not in ("edited", "renamed", "stranger"):
                raise
            copy_as_it_is(path)
            raise refusal(error.reason, f"{error.strerror}, and is copied as it is") from None
        original, is_right = checked.original, checked.finding.state in (State.INTACT, State.EDITED)
        if original and is_right and not is_plain_file(original + SIDECAR_SUFFIX):
            copy_as_it_is(original)

    def work(item: Input, turn: Turn) -> FileResult:
        result = checker.check(item, turn, copy_repaired)
        if result.status == "unprotected":
            copy_as_it_is(item.path)
        return result

    return run_batch(inputs, work, "clean", idle=NOTHING_TO_CHECK)


def _place(path: str, root: str, folder: str, job: Job) -> str:
    """Where a file of `root` goes in the copy, whose folders are made on the way."""
    *folders, name = os.path.relpath(path, root).split(os.sep)
    source, place = root, folder
    for part in folders:
        source, place = os.path.join(source, part), os.path.join(place, nearest_name(part, place))
        with suppress(FileExistsError):
            os.mkdir(place, os.stat(source).st_mode & 0o777 | 0o700)
        if os.path.islink(place):
            raise OSError(errno.ELOOP, "is a link, which may lead out of the copy", place)
    place = os.path.join(place, nearest_name(name, place))
    if place != os.path.join(folder, *folders, name):
        job.warn(respelled(path, place), is_kept=True)
    return place


def _undo(item: Input, turn: Turn) -> FileResult:
    subject = subject_of(item)
    if not subject or (item.walked and not records_for(subject.parity)):
        return FileResult(item.path, "unchanged")
    errors = undo_last_repair(subject.parity, partial(_locate, item, subject), past_failures=False)
    for error in filter(None, errors.values()):
        raise error
    return FileResult(item.path, "undone")


def _locate(item: Input, subject: Subject, name: str) -> str:
    """The file to write to, for a name in an undo record."""
    path = {PARITY: subject.parity, _FILE: subject.file}.get(name)
    if path is None:
        raise OSError(errno.EINVAL, "its undo record is for other files", item.path)
    if item.root is not None and os.path.islink(path):
        raise OSError(errno.ELOOP, "is a link, so a walk leaves it alone; name it instead", path)
    return os.path.realpath(path) if os.path.islink(path) else path
