"""Decides whether what was checked may be repaired, and repairs it, copies it, or undoes that."""

import errno
import os
from contextlib import suppress
from dataclasses import dataclass

from hamstream.disk.changes import Changes, records_for
from hamstream.disk.finding import Change
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.output import Output
from hamstream.disk.patch import Spool
from hamstream.disk.source import Source
from hamstream.disk.undo import undo
from hamstream.disk.walk import is_plain_file
from hamstream.files.inputs import Input, Subject
from hamstream.files.stream_repair import PARITY
from hamstream.files.verify import Checked
from hamstream.report import HamstreamError

_FILE = "file"


@dataclass
class Repairer:
    force: bool = False
    undoable: bool = True

    def mend(self, checked: Checked) -> str | None:
        """Repair in place, as far as checksums confirm. Returns where the undo record lies."""
        subject, pair = checked.subject, checked.pair
        if not self._may_repair(checked):
            return None
        with Changes(subject.parity, undoable=self.undoable) as changes:
            # Under another name, what looks like junk may be an archive around the stream.
            may_resize = self.force or bool(pair) or subject.parity.endswith(PROTECTED_SUFFIX)
            checked.stream_repair.plan(checked.report, changes, may_resize=may_resize)
            if pair:
                if pair.differs:
                    _locate(checked.item, subject, _FILE)
                changes.patch(_FILE, pair.patch(changes.spool))
            for error in reversed(changes.commit().values()):
                raise error
            return changes.record

    def copy(self, checked: Checked, target: str, *, with_sidecar: bool = False) -> None:
        """Write the repaired file to `target`, if all of it can be had."""
        report, pair = checked.report, checked.pair
        if not self._may_repair(checked) or report.status == "uncorrectable":
            return
        if pair:
            assert checked.subject.file is not None
            if os.path.exists(target) and os.path.samefile(target, checked.subject.parity):
                raise OSError(
                    errno.EINVAL, "the output is the sidecar; name another with -o", target
                )
            with Spool() as spool, Source(checked.subject.file) as file:
                patch = pair.patch(spool)
                with Output(target, force=self.force, source=file, sparse=True) as output:
                    patch.copy_to(output)
                    output.commit(patch.metadata if file.is_file else None)
            target += SIDECAR_SUFFIX
        if with_sidecar or not pair:
            with Output(target, force=self.force, source=checked.parity) as output:
                checked.stream_repair.rewrite(report, output)
                output.commit()

    def _may_repair(self, checked: Checked) -> bool:
        """False where there is nothing safe to do. Raises where the user must decide."""
        pair, verdict, namesake = checked.pair, checked.verdict, checked.namesake
        if checked.parity.size is None:
            raise HamstreamError("repair needs an ordinary file, not a pipe")
        if pair is None:
            return True
        if namesake and not namesake.is_still_there:
            raise HamstreamError(
                f"is {namesake.name} renamed, so it is left alone; protect -r moves its sidecar"
            )
        if verdict and checked.report.edited and not self.force:
            raise HamstreamError(f"looks edited, as {verdict.reason}; repair --force undoes that")
        if checked.report.spliced or pair.matches_nothing:
            return False
        if pair.is_stranger:
            raise HamstreamError("its sidecar belongs to another file; nothing was changed")
        # Undoing only part of an edit would leave a file that is neither version.
        return pair.is_whole or not checked.report.edited or pair.looks_rotten


class Mirror:
    """A new folder that gets a repaired copy of each file in `root`."""

    def __init__(self, root: str, folder: str, *, force: bool) -> None:
        self._root, self._folder, self._force = root, folder, force

    def prepare(self) -> None:
        both = os.path.realpath(self._root), os.path.realpath(self._folder)
        if os.path.commonpath(both) in both:
            raise OSError(errno.EINVAL, "overlaps the folder that is repaired", self._folder)
        os.makedirs(self._folder, exist_ok=True)

    def copy(self, repairer: Repairer, checked: Checked) -> None:
        subject = checked.subject
        repairer.copy(checked, self._place(subject.file or subject.parity), with_sidecar=True)
        original, verdict = checked.original, checked.verdict
        is_right = verdict is None or verdict.change is Change.EDIT
        if original and is_right and not is_plain_file(original + SIDECAR_SUFFIX):
            self.copy_as_it_is(original)

    def copy_as_it_is(self, path: str) -> None:
        with (
            Source(path) as source,
            Output(self._place(path), force=self._force, source=source, sparse=True) as output,
        ):
            for chunk in source.chunks():
                output.write(chunk)
            output.commit()

    def _place(self, path: str) -> str:
        *folders, name = os.path.relpath(path, self._root).split(os.sep)
        source, place = self._root, self._folder
        for part in folders:
            source, place = os.path.join(source, part), os.path.join(place, part)
            with suppress(FileExistsError):
                os.mkdir(place, os.stat(source).st_mode & 0o777 | 0o700)
            if os.path.islink(place):
                raise OSError(errno.ELOOP, "is a link, which may lead out of the copy", place)
        return os.path.join(place, name)


def undo_repair(item: Input, subject: Subject) -> bool:
    """False for a file that a walk has met with no repair to undo."""
    if item.walked and not records_for(subject.parity):
        return False
    results = undo(subject.parity, lambda name: _locate(item, subject, name), past_failures=False)
    for error in filter(None, results.values()):
        raise error
    return True


def _locate(item: Input, subject: Subject, name: str) -> str:
    """The file to write to, for a name in an undo record."""
    path = {PARITY: subject.parity, _FILE: subject.file}.get(name)
    if path is None:
        raise OSError(errno.EINVAL, "its undo record is for other files", item.path)
    if item.root is not None and os.path.islink(path):
        raise OSError(errno.ELOOP, "is a link, so a walk leaves it alone; name it instead", path)
    return os.path.realpath(path) if os.path.islink(path) else path
