"""Runs one job on each input. Small files go to the workers whole, and share their syncs."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar

from hamstream.disk.output import SyncGroup
from hamstream.files.inputs import Input
from hamstream.system.workers import Work, run_in_order

_SMALL_FILE = 24 << 20
_BUNDLE = 250

Result = TypeVar("Result")


class Turn(NamedTuple):
    """What a job may use."""

    jobs: int = 1
    advance: Callable[[int], None] = lambda amount: None
    group: SyncGroup | None = None


class Job(NamedTuple, Generic[Result]):
    attempt: Callable[[Input, Turn], Result]
    """Must not raise for a fault of one file."""
    fail: Callable[[Input, Exception], Result]
    """Gives the result for an output that could not be given its name after all."""


def run_batch(
    inputs: Iterable[Input],
    job: Job[Result],
    turn: Turn,
    collect: Callable[[Input, Result], None],
) -> None:
    """`collect` is given each result here, in order."""

    def work(bundle: list[Input]) -> Work:
        yield _attempt_together(job, bundle)

    def collect_all(results: list[tuple[Input, Result]]) -> bool:
        for item, result in results:
            collect(item, result)
        return True

    for small, items in groupby(
        inputs, lambda i: i.root is not None and (i.size or 0) < _SMALL_FILE
    ):
        if small:
            run_in_order(_bundles(items), work, collect_all, turn.jobs)
        else:
            for item in items:
                collect(item, job.attempt(item, turn))


def _attempt_together(job: Job[Result], bundle: list[Input]) -> list[tuple[Input, Result]]:
    results: list[Result] = []
    makers: list[int] = []  # for each file in the group, the input that it came from
    with SyncGroup() as group:
        for item in bundle:
            results.append(job.attempt(item, Turn(group=group)))
            makers += [len(results) - 1] * (len(group.files) - len(makers))
        for number, error in group.commit().items():
            results[makers[number]] = job.fail(bundle[makers[number]], error)
    return list(zip(bundle, results, strict=True))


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
