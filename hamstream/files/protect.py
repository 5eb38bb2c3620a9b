"""Protects one file. Earlier parity is replaced only when asked, and never over rot."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial

from hamstream.container import FrameDecoder, FrameEncoder, Options
from hamstream.container.frame import Frame
from hamstream.container.seal import Chain, Trailer, fill_block, hash_data, seal, seal_block
from hamstream.disk.finding import Change
from hamstream.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.disk.output import Output, altered, keep_as_old
from hamstream.disk.patch import digest_outside
from hamstream.disk.source import Source, changed_error
from hamstream.files.batch import Turn
from hamstream.files.compare import Comparison, compare, ends_alike, read_summary, stamp_of
from hamstream.files.inputs import Input, Inputs
from hamstream.files.renames import Rename, follow_renames
from hamstream.report import FormatError, HamstreamError, NewerFormatError
from hamstream.system.caches import may_be_unwritten
from hamstream.system.files import has_writers, room_taken
from hamstream.system.processes import within_memory
from hamstream.system.workers import Work, run_in_order

_CHANGED = "it changed while it was being read"

Progress = Callable[[int], None]
"""Told each time that so many more bytes of the input are done."""


def encode(source: Source, output: Output, options: Options, jobs: int, progress: Progress) -> int:
    """Write the protected form of `source`, and return how long it was.

    If a file changes meanwhile, this raises before the last frame, so no output looks whole.
    """
    mtime = source.stat.st_mtime_ns if options.sidecar else 0
    if source.size and source.size >= 2 * options.full.capacity:
        _encode_side_by_side(source, source.size, output, options, Chain(mtime), jobs, progress)
        return source.size
    encoder, length = FrameEncoder(options, mtime, in_pieces=True), 0
    for chunk in source.chunks():
        for cells in encoder.feed(chunk):
            output.write(cells)
        length += len(chunk)
        progress(len(chunk))
        if source.size is not None and length > source.size:  # it might grow for ever
            _insist_unchanged(source)
    _insist_unchanged(source)
    for cells in encoder.finish():
        output.write(cells)
    return length


def _encode_side_by_side(
    source: Source,
    size: int,
    output: Output,
    options: Options,
    chain: Chain,
    jobs: int,
    progress: Progress,
) -> None:
    capacity = options.full.capacity
    blocks: dict[int, bytearray] = {}  # each worker keeps its latest, which spares clearing one

    def read(offset: int, length: int) -> bytes:
        if len(data := source.read_at(offset, length)[0]) < length:
            raise HamstreamError(_CHANGED)
        return data

    def work(end: int) -> Work:
        last = size - end < capacity
        shape = options.frame(size if last else end, last=last)
        if shape.block_size not in blocks:
            blocks.clear()
            blocks[shape.block_size] = bytearray(shape.block_size)
        block = memoryview(blocks[shape.block_size])
        data_hash = fill_block(shape, block, read)
        if last and source.read_at(size, 1)[0]:
            raise HamstreamError(_CHANGED)
        frame, trailer = yield shape, data_hash
        pieces = seal_block(frame, trailer, block)
        yield
        for cells in pieces:
            output.write(cells)

    def stamp(filled: tuple[Frame, bytes]) -> tuple[Frame, Trailer]:
        _insist_unchanged(source)
        progress(filled[0].length)
        return chain.stamp(*filled)

    ends = range(capacity, size + 1, capacity)
    run_in_order(ends, work, stamp, within_memory(jobs, 3 * capacity))


def _insist_unchanged(source: Source) -> None:
    # A pipe's times move as it is written to, and say nothing.
    if (source.is_file or source.size is not None) and source.has_changed():
        raise HamstreamError(_CHANGED)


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
        if inputs.recursive or self.options.sidecar or self.force or self.update:
            self._renames = follow_renames(inputs, sidecar=self.options.sidecar)

    def protect(self, item: Input, target: str, turn: Turn) -> Protected:
        rename = self._renames.get(item.path)
        if rename and rename.error:
            raise rename.error
        if rename and rename.is_rotten and not self._may_pass_rot(item):
            raise self._rot_error(f"it is {rename.former} renamed")
        if item.walked and os.path.exists(target) and not os.path.isfile(target):
            raise OSError(errno.EEXIST, "is in the way, and is no ordinary file", target)
        with Source(item.path) as source:
            if self.options.sidecar and source.size is None:
                raise HamstreamError("--sidecar needs an ordinary file, not a pipe")
            meets_parity = target != "-" and source.size is not None and os.path.isfile(target)
            if meets_parity and self.force:
                done = self._write(source, target, turn, partial(self._weigh, item, source, turn))
            elif meets_parity and (item.walked or self.update or rename):
                done = self._refresh(item, source, target, turn)
            else:
                done = self._write(source, target, turn)
        done.former = rename.former if rename else None
        return done

    @property
    def _kind(self) -> str:
        return "sidecar" if self.options.sidecar else ".ham"

    def _may_pass_rot(self, item: Input) -> bool:
        """One named file may be forced over what looks like rot, as its old `.ham` is kept."""
        return self.force and not (item.walked or self.options.sidecar)

    def _refresh(self, item: Input, source: Source, target: str, turn: Turn) -> Protected:
        """A walk trusts sizes and times. A file that is named is worth reading."""
        summary = read_summary(target, sidecar=self.options.sidecar) if item.walked else None
        if summary and summary.fits(stamp_of(source)):
            return _current(source, target)
        trouble, keeps_old = f"its {self._kind} is cut or damaged", False
        if os.path.getsize(target):
            try:
                found = compare(source, target, turn.jobs, sidecar=self.options.sidecar)
            except FormatError as error:
                raise HamstreamError(f"{target}: {error}; --force replaces it") from None
            if found.is_sound:
                with suppress(OSError):  # the parity is right all the same
                    self._take_new_mtime(source, target, turn)
                return _current(source, target)
            keeps_old = self._is_worth_keeping(item, source, target, found)
            trouble = "looks edited" if found.verdict else trouble
        if not self.update:
            raise HamstreamError(f"{trouble}; protect --update makes a new {self._kind}")
        return self._write(source, target, turn, lambda target: keeps_old)

    def _write(
        self,
        source: Source,
        target: str,
        turn: Turn,
        keeps_old: Callable[[str], bool] | None = None,
    ) -> Protected:
        """With `keeps_old`, earlier parity is replaced. It is asked only if the new differs."""
        with Output(target, force=self.force or bool(keeps_old), source=source) as output:
            with self.prepare(output), _unchanged_through_maps(source):
                length = encode(source, output, self.options, turn.jobs, turn.advance)
            last = self.options.frame(length, last=True)
            stored = room = last.position + last.size
            old = None
            if output.temporary:
                room = room_taken(os.fstat(output.fd))
                if keeps_old and not ends_alike(output.temporary, target, last.position):
                    old = keep_as_old(target) if keeps_old(target) else None
            output.commit(self._metadata(source), group=turn.group)
        return Protected(source.name, output.name, length, stored, room, old=old)

    def _weigh(self, item: Input, source: Source, turn: Turn, target: str) -> bool:
        """Whether to keep what `--force` is about to replace."""
        try:
            found = compare(source, target, turn.jobs, sidecar=self.options.sidecar)
        except FormatError as error:  # a walk may have met a file that is only named like ours
            return isinstance(error, NewerFormatError) or (item.walked and not self.options.sidecar)
        if source.has_changed():
            raise changed_error(source.name)
        return self._is_worth_keeping(item, source, target, found)

    def _is_worth_keeping(
        self, item: Input, source: Source, target: str, found: Comparison
    ) -> bool:
        """Whether this parity may hold more than the new will. Raises if it shows rot."""
        if found.verdict is None:  # with the parity in part lost, nothing vouches for the file
            return not found.is_whole
        if found.verdict.change is not Change.EDIT:
            if not self._may_pass_rot(item):
                raise self._rot_error(found.verdict.reason)
            return True
        # An edit makes a file newer. An older one has been put there, by a copy or a rename.
        is_older = source.stat.st_mtime_ns < os.stat(target).st_mtime_ns
        return found.looks_rotten or (is_older and target == item.path + self.suffix)

    def _rot_error(self, reason: str) -> HamstreamError:
        cure = "repair" if self.options.sidecar else "recover"
        return HamstreamError(
            f"differs from its {self._kind} and looks rotten, as {reason}; {cure} it first,"
            " or touch it if you meant the change"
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


def _current(source: Source, target: str) -> Protected:
    found = os.stat(target)
    sizes = source.size or 0, found.st_size, room_taken(found)
    return Protected(source.name, target, *sizes, was_current=True)
