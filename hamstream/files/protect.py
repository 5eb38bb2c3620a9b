"""Protects files. Earlier parity is replaced only when asked, and never over rot."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, Unpack

from hamstream.container import Options
from hamstream.container.decoder import FrameDecoder
from hamstream.container.options import promise
from hamstream.container.seal import Chain, hash_data, seal
from hamstream.disk.census import lies_in, widely_changed, with_those_below
from hamstream.disk.compare import compare, ends_alike, keep_parity_as_old, read_summary, stamp_of
from hamstream.disk.delivery import LiveOutput
from hamstream.disk.finding import Finding, State, same_time
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX, describe_old
from hamstream.disk.output import Output, altered, require_room
from hamstream.disk.patch import digest_outside
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.rules import Decision, Parity, on_protect
from hamstream.disk.source import CHUNK, Source, changed_error
from hamstream.files.batch import BatchResult, Turn, begin_batch, run_batch
from hamstream.files.encode import encode
from hamstream.files.inputs import Input, Inputs
from hamstream.files.renames import Rename, follow_renames
from hamstream.files.terminals import at_speed, binary_safe, line_only
from hamstream.job import (
    Common,
    Job,
    OnProgress,
    PathName,
    Paths,
    only_path,
    optional_path,
    stoppable,
)
from hamstream.report import FormatError, NewerFormatError
from hamstream.result import FileResult, refusal
from hamstream.sets.witness import Witnesses, rot_seen_by
from hamstream.system.caches import may_be_unwritten
from hamstream.system.files import has_writers, room_taken


@dataclass(frozen=True, kw_only=True)
class ProtectedFile(FileResult):
    """A file whose parity has been written, or was current already."""

    output: str
    stored_bytes: int = 0
    """The size of the output. A live stream leaves this at 0."""
    room: int = 0
    """What the output takes of the disk, in whole blocks."""
    burst: int = 0
    """The longest damaged run that it survives. This is given only for a large file."""
    old: str | None = None

    """Where the earlier parity is kept, because of a doubt."""
    doubt: str = ""

    @property
    def warning(self) -> str | None:
        kept = f"; its old parity is kept as {describe_old(self.old)}" if self.old else ""
        return f"{self.path}: protected as it is, but {self.doubt}{kept}" if self.doubt else None

    def _more_keys(self) -> dict[str, Any]:
        is_current = self.status == "current"
        keys = {
            "output": None if is_current else self.output,
            "stored_bytes": self.stored_bytes,
            "renamed_from": self.renamed_from if is_current else None,
            "old": self.old,
        }
        return {"bytes": self.bytes} | {key: value for key, value in keys.items() if value}


_LARGE = 16 << 20  # from here on, a set survives a far longer run for the same parity


@stoppable
def protect(
    paths: Paths,
    output: PathName | None = None,
    *,
    sidecar: bool = False,
    live: bool = False,
    recursive: bool = False,
    exclude: Patterns = (),
    update: bool = False,
    force: bool = False,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
    baud: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> BatchResult:
    """Write FILE.ham for each file, or with `sidecar` only its parity, to FILE.hamp.

    Parity that is there already stays. `update` replaces it if the file was edited, and `force`
    in any case, but neither takes a file that looks rotten. With `live`, one input is sent on in
    small frames as it comes. Each file gets the status "protected" or "current".
    """
    job, target = Job(progress, **common), optional_path(output)
    options = Options(overhead, code, burst, sidecar)
    if live:
        with at_speed(target, baud):
            job.finish(_protect_live(only_path(paths), target, options, job, force=force))
        return BatchResult(*job.summary("protected"), ())
    inputs = Inputs(paths, job, recursive, _is_data, Exclusions(exclude), writes_parity=True)
    if sidecar and "-" in inputs.paths:
        raise ValueError("a sidecar needs a named file to stand beside, not stdin")
    begin_batch(inputs, "protecting", target)
    inputs.tidy(target)
    # This comes first, or a file that has rotted under a new name would pass for a new file.
    may_follow = not target and (recursive or sidecar or force or update)
    renames = follow_renames(inputs, sidecar=sidecar) if may_follow else {}
    suffix = SIDECAR_SUFFIX if sidecar else PROTECTED_SUFFIX
    changed = _widely_edited(inputs, suffix) if not target and (update or force) else set()
    protector = _Protector(options, suffix, renames, changed, update=update, force=force)

    def work(item: Input, turn: Turn) -> FileResult:
        with at_speed(target, baud):
            usual = "-" if item.path == "-" else item.path + suffix
            return protector.protect(item, target or usual, turn)

    idle = "found nothing to protect; is it mounted?"
    return run_batch(inputs, work, "current", idle=idle, output=target)


def _is_data(item: Input) -> bool:
    return not item.path.endswith((PROTECTED_SUFFIX, SIDECAR_SUFFIX))


def _widely_edited(inputs: Inputs, suffix: str) -> set[str]:
    """Parity is given its file's mtime, so counting the edits takes no reading."""
    held, edited = Counter[str](), Counter[str]()
    for item in inputs:
        with suppress(OSError):
            if not (item.error or item.omission):
                made, folder = os.stat(item.path + suffix).st_mtime_ns, item.path.rpartition("/")[0]
                held[folder] += 1
                edited[folder] += not same_time(os.stat(item.path).st_mtime_ns, made)
    return widely_changed(with_those_below(edited), with_those_below(held))


def _protect_live(
    path: str, output: str | None, options: Options, job: Job, *, force: bool
) -> ProtectedFile:
    if options.burst or options.sidecar:
        raise ValueError("a live stream can have neither a burst nor a sidecar")
    from hamstream.files.live import encode_live

    with Source(path) as source:
        target = output or (path + PROTECTED_SUFFIX if source.is_file else "-")
        with (
            LiveOutput(target, force=force, source=source) as sink,
            line_only(sink.fd, "live-to-terminal", "will not write to your terminal"),
        ):
            job.begin("protecting", subject=path)
            length = encode_live(source, options.row_code, sink)
    return ProtectedFile(path, "protected", length, output=target)


@dataclass(frozen=True)
class _Protector:
    """Protects one file after another, with the same options."""

    options: Options
    suffix: str
    renames: Mapping[str, Rename]
    widely_edited: set[str]
    """The folders in which no edit is ordinary, since so many were made at once."""
    witnesses: Witnesses = field(default_factory=Witnesses)
    _: KW_ONLY
    update: bool
    force: bool

    def protect(self, item: Input, target: str, turn: Turn) -> ProtectedFile:
        rename = self.renames.get(item.path)
        if rename and rename.error:
            raise rename.error
        if rename and rename.is_rotten:
            self._decide(item, Finding(State.ROTTEN, why=f"it is {rename.former} renamed"))
        if item.walked and os.path.exists(target) and not os.path.isfile(target):
            raise refusal("in-the-way", "is in the way, and is no ordinary file", target)
        with Source(item.path) as source:
            if self.options.sidecar and source.size is None:
                raise refusal("pipe", "a sidecar needs an ordinary file, not a pipe")
            meets_parity = target != "-" and source.size is not None and os.path.isfile(target)
            if meets_parity and self.force:
                weigh = partial(self._weigh, item, source, target, turn)
                done = self._write(item, source, target, turn, weigh)
            elif meets_parity and (item.walked or self.update or rename):
                done = self._refresh(item, source, target, turn)
            else:
                done = self._write(item, source, target, turn)
        return replace(done, renamed_from=rename.former) if rename else done

    def _parity(self, item: Input) -> Parity:
        if self.options.sidecar:
            return Parity.SIDECAR
        return Parity.WALKED_HAM if item.walked else Parity.NAMED_HAM

    def _decide(self, item: Input, finding: Finding) -> str:
        """Look the finding up in the rule book, and raise if that refuses. Returns any doubt."""
        decision = on_protect(finding, self._parity(item), update=self.update, force=self.force)
        if decision is not Decision.REFUSE:
            return finding.doubt if decision is Decision.DOUBT else ""
        kind, cure = ("sidecar", "repair") if self.options.sidecar else (".ham", "recover")
        if finding.state is State.INTACT:
            raise refusal("damaged-parity", f"its {kind} is cut or damaged")
        if finding.state is State.EDITED:
            raise refusal("edited", "looks edited")
        raise refusal(
            "rotten",
            f"differs from its {kind} and looks rotten, as {finding.why}; {cure} it first,"
            " or touch it if you meant the change",
        )

    def _compare(self, item: Input, source: Source, target: str, turn: Turn) -> Finding:
        finding = compare(source, target, turn.jobs, sidecar=self.options.sidecar)
        is_anothers = target != item.path + self.suffix and finding.is_unrelated
        if finding.state is State.INTACT:
            finding.doubt = "its old parity was too damaged to vouch for it"
        elif is_anothers and finding.state is State.EDITED and not finding.looks_rotten:
            finding.doubt = "" if self.force else f"{target} may have been made for another file"
        elif lies_in(item.path, self.widely_edited):
            finding.doubt_among_many()
        return finding

    def _refresh(self, item: Input, source: Source, target: str, turn: Turn) -> ProtectedFile:
        """A walk trusts sizes and times. A file that is named is worth reading."""
        summary = read_summary(target, sidecar=self.options.sidecar) if item.walked else None
        if summary and summary.fits(stamp_of(source)):
            return _current(source, target)
        finding = Finding(State.INTACT, parity_is_damaged=True)
        if os.path.getsize(target):
            try:
                finding = self._compare(item, source, target, turn)
            except FormatError as error:
                raise refusal("exists", f"{target}: {error}") from None
        if not (finding.is_harmed or finding.parity_is_damaged):
            with suppress(OSError):  # the parity is right all the same
                self._take_new_mtime(source, target, turn)
            return _current(source, target)
        doubt = self._decide(item, finding)
        return self._write(item, source, target, turn, lambda: doubt)

    def _weigh(self, item: Input, source: Source, target: str, turn: Turn) -> str:
        """Why to keep the parity that `force` is about to replace, if there is a reason."""
        try:
            finding = self._compare(item, source, target, turn)
        except FormatError as error:  # a walk may have met a file that is only named like ours
            is_kept = isinstance(error, NewerFormatError) or self._parity(item) is Parity.WALKED_HAM
            return f"{target} could not be read" if is_kept else ""
        if source.has_changed():
            raise changed_error(source.name)
        return self._decide(item, finding)

    def _ask_witnesses(self, item: Input, source: Source, target: str) -> str:
        """Raise if other parity of the file sees rot, or else return any doubt."""
        is_named_file = source.is_file and item.path != "-"
        if not (is_named_file and (parity := self.witnesses.seeing_rot(item.path, target))):
            return ""
        rotten, kind = Finding(State.ROTTEN), self._parity(item)
        if on_protect(rotten, kind, update=self.update, force=self.force) is Decision.REFUSE:
            raise rot_seen_by(parity, item.path)
        return f"it looks rotten by {parity}"

    def _write(
        self,
        item: Input,
        source: Source,
        target: str,
        turn: Turn,
        weigh: Callable[[], str] | None = None,
    ) -> ProtectedFile:
        """With `weigh`, earlier parity is replaced. It gives any doubt, if the new one differs."""
        with Output(target, force=self.force or bool(weigh), source=source) as output:
            if output.temporary and (source.size or 0) >= CHUNK:
                last = self.options.frame(source.size or 0, last=True)
                require_room(target, last.position + last.size)
            doubt = self._ask_witnesses(item, source, target)
            with binary_safe(output), _unchanged_through_maps(source):
                length = encode(source, output, self.options, turn.jobs, turn.advance)
            last = self.options.frame(length, last=True)
            stored = room = last.position + last.size
            old = None
            if output.temporary:
                room = room_taken(os.fstat(output.fd))
                is_other = weigh and not ends_alike(output.temporary, target, last.position)
                if weigh and is_other and (doubt := weigh() or doubt):
                    old = keep_parity_as_old(target, self._parity(item))
            output.commit(self._metadata(source), group=turn.group)
        is_large = length >= _LARGE and source.is_file and item.path != "-"
        burst = promise(last).burst if is_large else 0
        return ProtectedFile(
            item.path,
            "protected",
            length,
            output=target,
            stored_bytes=stored,
            room=room,
            burst=burst,
            old=old,
            doubt=doubt,
        )

    def _metadata(self, source: Source) -> os.stat_result | None:
        if not (self.options.sidecar and source.is_file):
            return None
        return altered(source.stat, mode=source.stat.st_mode & 0o666, mtime=None)

    def _take_new_mtime(self, source: Source, target: str, turn: Turn) -> None:
        """Unless parity learns of a touch or a copy, later rot would pass for an edit."""
        if not self.options.sidecar:
            os.utime(target, ns=(source.stat.st_atime_ns, source.stat.st_mtime_ns))
            return
        chain, decoder = Chain(source.stat.st_mtime_ns), FrameDecoder(original=source.read_padded)
        with Source(target) as old, Output(target, force=True, source=source) as output:
            for outcome in decoder.read(old.chunks()):
                if not (outcome.frame and outcome.trailer):
                    raise changed_error(source.name)
                frame, trailer = chain.stamp(outcome.frame, hash_data(outcome.data))
                output.write(seal(frame, outcome.data, trailer))
            if decoder.report.status == "clean":
                output.commit(self._metadata(source), group=turn.group)


@contextmanager
def _unchanged_through_maps(source: Source) -> Iterator[None]:
    """A write to a mapped page that is dirty moves no time, so a file in that state is hashed."""
    is_exposed = source.size and may_be_unwritten(source.stat) and has_writers(source.fd)
    before = digest_outside(source, (), source.size or 0) if is_exposed else None
    yield
    if before and digest_outside(source, (), source.size or 0) != before:
        raise changed_error(source.name)


def _current(source: Source, target: str) -> ProtectedFile:
    found = os.stat(target)
    return ProtectedFile(
        source.path,
        "current",
        source.size or 0,
        output=target,
        stored_bytes=found.st_size,
        room=room_taken(found),
    )
