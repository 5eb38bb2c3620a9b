"""Checks a folder against its set."""

from typing import Unpack

from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import warn_of_caches
from hamstream.job import Common, Job, OnProgress, PathName, stoppable
from hamstream.sets.budget import Budget
from hamstream.sets.examination import Scope
from hamstream.sets.examine import Depth, examine
from hamstream.sets.locate import set_and_root
from hamstream.sets.results import CheckedSet, Repairs, report_on
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import tree_of


@stoppable
def verify(
    path: PathName,
    *,
    root: PathName | None = None,
    exclude: Patterns = (),
    cached: bool = False,
    memory: int | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> CheckedSet:
    """Read every file and the set, and say what is damaged. Nothing is written.

    `path` is a set, or the folder that it lies beside. `root` says where the files are, if they
    have moved. The status is "clean", "corrected" if `repair` could mend all that is harmed, or
    "uncorrectable". It is "error" if a file could not be checked. Raises RefusedError if none of
    the files is there, as when a disk is not mounted.
    """
    budget, scope = Budget(Job(progress, **common), memory), Scope(Exclusions(exclude))
    path, named_root = set_and_root(path, root)
    budget.job.plan("checking", "checking the set", "rebuilding", "proving")
    with SetFile(path, cached=cached) as stored:
        root = stored.find_root(named_root, budget.job)
        warn_of_caches(budget.job, [] if cached else [path, root])
        with (
            tree_of(stored, root, budget.job.own_files, cached=cached) as tree,
            examine(stored, tree, budget, Depth.ASSESS, scope) as found,
        ):
            return report_on(found, Repairs())
