"""Runs one job on each input. Small files go to the workers whole, and share their syncs."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from hamstream.disk.output import SyncGroup
from hamstream.disk.stores import lies_in_fragile
from hamstream.files.inputs import Input, Inputs, Omission
from hamstream.job import Advance, is_one_path
from hamstream.report import HamstreamError
from hamstream.result import FileResult, Result, refusal
from hamstream.system.workers import Work, run_in_order

_SMALL_FILE = 24 << 20
_BUNDLE = 250


class Turn(NamedTuple):
    """What the work on one file may use."""

    jobs: int = 1
    advance: Advance = lambda amount: None
    group: SyncGroup | None = None


FileWork = Callable[[Input, Turn], FileResult]


class LeftOut(NamedTuple):
    why: Omission
    example: str
    files: int

    def __str__(self) -> str:
        others = f" and {self.files - 1:,} more" if self.files > 1 else ""
        return f"left out ({self.why.value}): {self.example}{others}"


@dataclass(frozen=True)
class BatchResult(Result):
    """The result of a job on files, with what its walks passed over."""

    left_out: tuple[LeftOut, ...]


def begin_batch(inputs: Inputs, stage: str, output: str | None = None) -> None:
    """Check that the inputs can share `output`, if that is given, and start the stage."""
    paths = inputs.paths
    if not paths:  # as from a glob on a disk that is not mounted
        raise ValueError("there are no inputs")
    if output is not None and (inputs.recursive or (output != "-" and len(paths) > 1)):
        raise ValueError("one output cannot take several inputs")
    if paths.count("-") > 1:
        raise ValueError("stdin can be read only once")

    def total() -> int | None:
        return sum(item.size or 0 for item in inputs if not item.omission) or None

    inputs.job.begin(stage, total, paths[0] if len(paths) == 1 else f"{len(paths)} inputs")


def run_batch(
    inputs: Inputs, work: FileWork, best: str, *, idle: str = "", output: str | None = None
) -> BatchResult:
    """Do the `work` on each input, and tell the job of each result in order.

    `best` is the status if all goes well. `idle` is what to say of a folder in which there was
    nothing to do, as there is on a disk that is not mounted.
    """
    job, left_out = inputs.job, dict[Omission, LeftOut]()
    busy: set[str | None] = set()  # the folders in which there was something to do
    filled: set[str | None] = set()  # and those in which there was data
    done, has_failed, warnings = 0, False, []

    def admitted() -> Iterator[Input]:
        for item in inputs:
            if has_failed and output == "-":  # what follows a gap would be in the wrong place
                return
            if why := item.omission:
                _, example, files = left_out.get(why) or (why, item.path, 0)
                left_out[why] = LeftOut(why, example, files + 1)
            else:
                yield item

    def collect(results: Iterable[tuple[Input, FileResult]]) -> bool:
        nonlocal done, has_failed
        for item, result in results:
            if result.error and is_one_path(inputs.named) and not inputs.recursive:
                raise result.error
            done += item.size or 0
            has_failed |= result.status in ("error", "uncorrectable")
            if result.status not in ("unprotected", "unchanged"):
                busy.add(item.root)
            if item.size:
                filled.add(item.root)
            if result.warning:
                warnings.append(result.warning)
            job.advance(done - job.done)
            job.finish(result)
        return True

    def work_on_bundle(bundle: list[Input]) -> Work:
        yield _attempt_together(work, bundle)

    for is_small, items in groupby(admitted(), _is_small):
        if is_small:
            run_in_order(_bundles(items), work_on_bundle, collect, job.processes)
        else:
            collect(
                (item, _attempt(work, item, Turn(job.processes, job.advance))) for item in items
            )
    if inputs.recursive:
        for folder in (barren := inputs.barren(busy)):
            job.finish(FileResult(folder, "error", error=refusal("empty", idle, folder)))
        for folder in inputs.idle(filled) if inputs.writes_parity else ():
            if folder not in barren and os.path.isdir(folder) and not lies_in_fragile(folder):
                job.warn(f"{folder}: holds no data to protect; is the disk mounted?", is_kept=True)
    return BatchResult(
        *job.summary(best), tuple(left_out.values()), warnings=(*job.warnings, *warnings)
    )


def _is_small(item: Input) -> bool:
    return item.root is not None and (item.size or 0) < _SMALL_FILE


def _attempt(work: FileWork, item: Input, turn: Turn) -> FileResult:
    """One bad file stops nothing."""
    try:
        if item.error:
            raise item.error
        return work(item, turn)
    except (HamstreamError, OSError) as error:
        return FileResult(item.path, "error", error=_without_frames(error))


def _without_frames(error: Exception) -> Exception:
    """A traceback would keep the buffers of every failed file alive."""
    error.__context__ = None
    return error.with_traceback(None)


def _attempt_together(work: FileWork, bundle: list[Input]) -> list[tuple[Input, FileResult]]:
    results: list[tuple[Input, FileResult]] = []
    makers: list[int] = []  # for each file in the group, the input that it came from
    with SyncGroup() as group:
        for number, item in enumerate(bundle):
            results.append((item, _attempt(work, item, Turn(group=group))))
            makers += [number] * (len(group.files) - len(makers))
        for position, error in group.commit().items():
            item = bundle[makers[position]]
            results[makers[position]] = item, FileResult(item.path, "error", error=error)
    return results


def _bundles(items: Iterable[Input]) -> Iterator[list[Input]]:
    bundle, size = [], 0
    for item in items:
        bundle.append(item)
        size += item.size or 0
        if len(bundle) == _BUNDLE or size >= _SMALL_FILE // 4:
            yield bundle
            bundle, size = [], 0
    if bundle:
        yield bundle
