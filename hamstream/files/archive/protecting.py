"""Protects one file. Earlier parity is replaced only when asked, and never over rot."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field

from hamstream.container import Decoder, Options
from hamstream.container.layout.seal import Chain, hash_data, seal
from hamstream.files.archive.batch import Turn
from hamstream.files.archive.comparing import Comparison, compare, ends_alike, glance_at, stamp_of
from hamstream.files.archive.inputs import Input, Inputs
from hamstream.files.archive.renames import Rename, follow_renames, orphans_in
from hamstream.files.disk.commit import keep_as_old
from hamstream.files.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.disk.output import Output, altered
from hamstream.files.disk.source import Source, changed_error
from hamstream.files.encoding import encode
from hamstream.files.evidence import Change
from hamstream.report import FormatError, HamstreamError, NewerFormatError


@dataclass
class Protected:
    source_name: str
    output_name: str
    length: int
    stored: int
    room: int
    """What the parity takes of the disk, in whole blocks."""
    was_current: bool = False
    former: str | None = None
    """The name that the file had, if its parity has just followed it."""
    old: str | None = None
    """Where the earlier parity is kept, because the file may have rotted."""


@dataclass
class Protector:
    options: Options
    force: bool = False
    update: bool = False
    prepare: Callable[[Output], AbstractContextManager[object]] = nullcontext
    """Entered before anything is written to an output."""
    _renames: dict[str, Rename] = field(default_factory=dict, init=False)

    @property
    def suffix(self) -> str:
        return SIDECAR_SUFFIX if self.options.sidecar else PROTECTED_SUFFIX

    def follow_renames(self, inputs: Inputs) -> None:
        """Call this first, or a file that has rotted under a new name would pass for a new file."""

        def files() -> Iterator[str]:
            named_in = set[str]()
            for item in inputs.all():
                if not (item.error or item.omission or item.path == "-"):
                    yield item.path
                    named_in.update([os.path.dirname(item.path)] * (item.root is None))
            for folder in named_in:
                yield from orphans_in(folder, self.suffix)

        if inputs.recursive or self.options.sidecar:
            self._renames = follow_renames(files, sidecar=self.options.sidecar)

    def protect(self, item: Input, target: str, turn: Turn) -> Protected:
        rename = self._renames.get(item.path)
        if rename and rename.error:
            raise rename.error
        if rename and rename.is_rotten:
            raise _rot_error(f"it is {rename.former} renamed", sidecar=self.options.sidecar)
        done = self._protect(item.path, target, turn, walked=item.walked or rename is not None)
        done.former = rename.former if rename else None
        return done

    def _protect(self, path: str, target: str, turn: Turn, *, walked: bool) -> Protected:
        with Source(path) as source:
            if self.options.sidecar and source.size is None:
                raise HamstreamError("--sidecar needs an ordinary file, not a pipe")
            if target == "-" or source.size is None or not os.path.isfile(target):
                return self._write(source, target, turn)
            if self.force:
                return self._write(source, target, turn, walked=walked, may_hold_more=True)
            if walked or self.update:
                return self._refresh(source, target, turn)
            return self._write(source, target, turn)

    @property
    def _kind(self) -> str:
        return "sidecar" if self.options.sidecar else ".ham"

    def _refresh(self, source: Source, target: str, turn: Turn) -> Protected:
        if not os.path.getsize(target):
            trouble, found = f"its {self._kind} is empty", None
        elif self._is_plainly(source, target, current=True):
            return _current(source, target)
        elif self._is_plainly(source, target, current=False):
            trouble, found = "looks edited", None
        else:
            try:
                found = compare(source, target, turn.jobs, sidecar=self.options.sidecar)
            except FormatError as error:
                raise HamstreamError(f"{target}: {error}; --force replaces it") from None
            if found.is_sound:
                with suppress(OSError):  # the parity is right all the same
                    self._take_new_mtime(source, target, turn)
                return _current(source, target)
            self._refuse_rot(found)
            trouble = "looks edited" if found.verdict else f"its {self._kind} is cut or damaged"
        if not self.update:
            raise HamstreamError(f"{trouble}; protect --update makes a new {self._kind}")
        # A .ham that is newer than its file may be the only copy of a later version.
        is_newer = (
            not self.options.sidecar and os.stat(target).st_mtime_ns > source.stat.st_mtime_ns
        )
        keep_old = bool(found and found.verdict and found.looks_rotten)
        keep_old |= is_newer and trouble == "looks edited"
        return self._write(source, target, turn, replace=True, keep_old=keep_old)

    def _is_plainly(self, source: Source, target: str, *, current: bool) -> bool:
        """Whether sizes and times alone show the parity to be current, or the file edited."""
        glance, now = glance_at(target, sidecar=self.options.sidecar), stamp_of(source)
        if glance is None or current:
            return glance is not None and glance.fits(now)
        return now.size != glance.stamp.size and glance.judge(now, rotten_look=True) is Change.EDIT

    def _write(
        self,
        source: Source,
        target: str,
        turn: Turn,
        *,
        replace: bool = False,
        keep_old: bool = False,
        walked: bool = False,
        may_hold_more: bool = False,
    ) -> Protected:
        with Output(target, force=replace or self.force, source=source) as output:
            with self.prepare(output):
                length = encode(source, output, self.options, turn.jobs, turn.advance)
            last = self.options.frame(length, last=True)
            stored = room = last.position + last.size
            if output.temporary:
                room = 512 * os.fstat(output.fd).st_blocks
                if may_hold_more and not ends_alike(output.temporary, target, last.position):
                    keep_old = self._must_keep(source, target, turn, walked=walked)
            old = keep_as_old(target) if keep_old else None
            output.commit(self._metadata(source), group=turn.group)
        return Protected(source.name, output.name, length, stored, room, old=old)

    def _must_keep(self, source: Source, target: str, turn: Turn, *, walked: bool) -> bool:
        """Whether the parity that `--force` is about to replace could mend rot in the file."""
        if self._is_plainly(source, target, current=False):
            return False
        try:
            found = compare(source, target, turn.jobs, sidecar=self.options.sidecar)
        except NewerFormatError:
            return True
        except FormatError:
            return False
        if source.has_changed():
            raise changed_error(source.name)
        if walked or self.options.sidecar:
            self._refuse_rot(found)
        if found.verdict is None:
            return False
        return found.looks_rotten or found.verdict.change is not Change.EDIT

    def _refuse_rot(self, found: Comparison) -> None:
        if found.verdict and found.verdict.change is not Change.EDIT:
            raise _rot_error(found.verdict.reason, sidecar=self.options.sidecar)

    def _metadata(self, source: Source) -> os.stat_result | None:
        if not (self.options.sidecar and source.is_file):
            return None
        return altered(source.stat, mode=source.stat.st_mode & 0o666, mtime=None)

    def _take_new_mtime(self, source: Source, target: str, turn: Turn) -> None:
        """Unless parity learns of a touch or a copy, later rot would pass for an edit."""
        if not self.options.sidecar:
            os.utime(target, ns=(source.stat.st_atime_ns, source.stat.st_mtime_ns))
            return
        chain, decoder = Chain(source.stat.st_mtime_ns), Decoder(original=source.read_padded)
        with Source(target) as old, Output(target, force=True, source=source) as output:
            for outcome in decoder.read(old.chunks()):
                if not (outcome.frame and outcome.trailer):
                    raise changed_error(source.name)
                frame, trailer = chain.stamp(outcome.frame, hash_data(outcome.data))
                output.write(seal(frame, outcome.data, trailer))
            if decoder.report.status == "clean":
                output.commit(self._metadata(source), group=turn.group)


def _rot_error(reason: str, *, sidecar: bool) -> HamstreamError:
    kind, cure = ("sidecar", "repair") if sidecar else (".ham", "recover")
    return HamstreamError(
        f"differs from its {kind} and looks rotten, as {reason}; {cure} it first,"
        " or touch it if you meant the change"
    )


def _current(source: Source, target: str) -> Protected:
    found = os.stat(target)
    sizes = source.size or 0, found.st_size, 512 * found.st_blocks
    return Protected(source.name, target, *sizes, was_current=True)
