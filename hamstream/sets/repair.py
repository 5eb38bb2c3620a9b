"""Repairs a folder from its set: examines it, decides on each file, and has that carried out."""

import os
from dataclasses import replace
from itertools import filterfalse
from typing import Unpack

from hamstream.disk.finding import State, same_time
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.rules import Decision, Parity, on_repair
from hamstream.job import Common, Job, OnProgress, PathName, optional_path, stoppable
from hamstream.result import refusal
from hamstream.sets import DEFAULT_MEMORY
from hamstream.sets.budget import Budget
from hamstream.sets.copy import check_target, write_copy
from hamstream.sets.examine import Depth, Examination, examine
from hamstream.sets.finding import EntryFinding, FindingKey
from hamstream.sets.locate import set_and_root
from hamstream.sets.outdated import CHANGED, outdated
from hamstream.sets.restore import restore
from hamstream.sets.results import CheckedSet, describe, report_on
from hamstream.sets.setfile import SetFile
from hamstream.sets.tree import Tree, tree_of


@stoppable
def repair(
    path: PathName,
    output: PathName | None = None,
    *,
    root: PathName | None = None,
    exclude: Patterns = (),
    force: bool = False,
    undoable: bool = True,
    cached: bool = False,
    memory: int = DEFAULT_MEMORY,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> CheckedSet:
    """Mend what has rotted, rebuild what is missing, and then mend the set itself.

    A file changes only if the result has its recorded hash. What looks edited is left, with the
    status "error", unless `force` is given. With `output`, a repaired copy is written there and
    nothing else changes. The other arguments are those of `verify`.
    """
    budget, ignored = Budget(Job(progress, **common), memory), Exclusions(exclude)
    (path, named_root), target = set_and_root(path, root), optional_path(output)
    with SetFile(path, cached=cached) as stored:
        root = stored.find_root(named_root, budget.job)
        if target:
            check_target(target, root, path, force=force)
            scratch = [_folder_of(target)]
        else:
            scratch = [_folder_of(path), root if os.path.isdir(root) else _folder_of(root)]
        with (
            tree_of(stored, root, budget.job.own_files, cached=cached) as tree,
            examine(
                stored, tree, budget, Depth.SOLVE, ignored, scratch=scratch, may_be_empty=force
            ) as found,
        ):
            wanted, refused = _decide(found, force=force, is_copy=bool(target))
            if target:
                done = write_copy(found, wanted, target, force=force)
            else:
                done = restore(found, wanted, undoable=undoable)
            done = done._replace(errors={**refused, **done.errors})
            return report_on(found, done, with_set=not target)


def _decide(
    found: Examination, *, force: bool, is_copy: bool
) -> tuple[list[EntryFinding], dict[FindingKey, OSError]]:
    """The files to rebuild or mend, by the rule book, and those that it refuses to."""
    wanted, refused = [], dict[FindingKey, OSError]()
    for finding in filterfalse(found.passes_over, found.harmed):
        judged = _as_a_hole(finding, found.tree) if is_copy else finding
        decision = on_repair(judged, Parity.SET, force=force or (is_copy and found.tree.is_device))
        if decision is Decision.RESTORE:
            wanted.append(finding)
        elif decision is Decision.REFUSE and finding.state != State.UNREAD:
            cause, path = describe(finding, found.tree), found.tree.path(finding.name)
            if finding.is_lost:
                refused[finding.key] = refusal("lost", f"{cause}; the set cannot undo that", path)
            elif finding.outdated_by:
                refused[finding.key] = refusal("outdated", f"{cause}, so it is not put back", path)
            else:
                refused[finding.key] = refusal("edited", cause, path)
    if not is_copy and any(one.outdated_by for one in wanted):  # what outdates it must go back too
        staying = {one.name for one in found.harmed if one.state in CHANGED}
        staying -= {one.name for one in wanted}
        staying |= {one.name for one in found.matching.newcomers() if found.passes_over(one)}
        for finding, newer in list(outdated(wanted, staying, found.tree)):
            cause = f"is not put back, since {found.tree.path(newer)} stays as it is now"
            refused[finding.key] = refusal("outdated", cause, found.tree.path(finding.name))
    return [one for one in wanted if one.key not in refused], refused


def _as_a_hole(finding: EntryFinding, tree: Tree) -> EntryFinding:
    """What cannot be opened is never replaced where it lies. A copy has nothing to lose by it."""
    if finding.state != State.UNREAD:
        return finding
    there, entry = tree.entries.get(finding.name), finding.entry
    is_unchanged = there and there.size <= entry.size and same_time(there.mtime, entry.mtime)
    return replace(finding, state=State.ROTTEN if is_unchanged else State.EDITED)


def _folder_of(path: str) -> str:
    return os.path.dirname(os.path.abspath(path))
