"""Takes back the last repair of a set."""

import errno
import os
from contextlib import suppress
from functools import partial
from typing import Unpack

from hamstream.disk.changes import root_for
from hamstream.disk.names import remove_abandoned_in
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.undo import undo_last_repair
from hamstream.disk.undo_record import Action, Step
from hamstream.job import Common, Job, OnProgress, PathName, Paths, paths_from, stoppable
from hamstream.report import HamstreamError
from hamstream.result import FileResult, Result, blamed_on
from hamstream.sets.budget import Budget
from hamstream.sets.examination import Scope
from hamstream.sets.examine import Depth, examine
from hamstream.sets.locate import name_within, set_and_root
from hamstream.sets.restore import open_up
from hamstream.sets.setfile import SetFile, real_folder
from hamstream.sets.tree import real_path_within, tree_of


@stoppable
def undo(
    path: PathName,
    *,
    only: Paths = (),
    root: PathName | None = None,
    exclude: Patterns = (),
    cached: bool = False,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> Result:
    """Put back what the last repair of this root replaced, in each file that has not changed since.

    A file that the repair made is removed only if the set could make it again. Each file gets the
    status "undone" or "error". The arguments are those of `repair`.
    """
    job, ignored = Job(progress, **common), Exclusions(exclude)
    budget, (path, named_root) = Budget(job, memory), set_and_root(path, root)
    if named_root:  # the record needs no set, which may be lost by now
        top = named_root
    else:
        with SetFile(path, cached=cached) as stored:
            top = stored.find_root(None, job)
    is_folder, modes = os.path.isdir(top), dict[str, int]()

    tops = (name_within(one, top) for one in paths_from(only))
    scope = Scope(tops=frozenset("/" if name is None else name for name in tops))

    def locate(name: str) -> str:
        parent, last = os.path.split(name)
        if last in ("", ".", "..") if is_folder else name:
            raise OSError(errno.EINVAL, "the undo record names a place outside the root", name)
        folder = real_path_within(top, parent)
        if not is_folder:
            return folder
        if (mode := open_up(folder)) is not None:
            modes[folder] = mode
        return os.path.join(folder, last)

    def is_wanted(step: Step) -> bool:
        name, is_made_folder = os.fsdecode(step.name), step.action == Action.MADE_FOLDER
        return scope.holds(name) and not (name and ignored.matches(name, is_folder=is_made_folder))

    rebuildable = partial(_rebuildable, path, top, budget, cached)
    try:
        remove_abandoned_in(real_folder(path))
        errors = undo_last_repair(
            path, locate, rebuildable, root=root_for(path, top), is_wanted=is_wanted
        )
    finally:
        for folder, mode in modes.items():
            with suppress(FileNotFoundError):
                os.chmod(folder, mode)
    job.begin("reporting")
    for name, error in errors.items():
        place = os.path.join(top, name) if name else top
        is_gone = not os.path.lexists(place)
        error = error and blamed_on(place, error)
        job.finish(FileResult(place, "error" if error else "undone", error=error, missing=is_gone))
    return Result(*job.summary("undone"))


def _rebuildable(path: str, root: str, budget: Budget, cached: bool, names: list[str]) -> set[str]:
    """Those of these files that the set could rebuild, if all of them were gone."""
    hidden = [*budget.job.own_files, *(os.path.join(root, name) for name in names)]
    with (
        suppress(HamstreamError, OSError),
        SetFile(path, cached=cached) as stored,
        tree_of(stored, root, hidden, cached=cached) as tree,
        examine(stored, tree, budget, Depth.ASSESS, Scope(), may_be_empty=True) as found,
    ):
        lost = {one.entry.name for one in found.harmed if one.is_lost}
        return (stored.listing.members.keys() & names) - lost
    return set()
