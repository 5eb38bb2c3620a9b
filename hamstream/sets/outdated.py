"""Finds the missing files that would change the meaning of a newer one, if they came back.

A database takes a stale journal for its latest state, and Git takes a stale ref for its branch.
A wrong guess here only makes the file wait until it is asked for.
"""

import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice

from hamstream.disk.census import folders_above
from hamstream.disk.finding import State
from hamstream.disk.stores import is_store
from hamstream.sets.finding import EntryFinding
from hamstream.sets.match import Matching
from hamstream.sets.tree import Tree

CHANGED = State.EDITED | State.UNCLEAR | State.UNREAD | State.NEW
_COMPANION = re.compile(r"(.*[^/])[-._][^\W\d][^-._/]*", re.DOTALL)  # as catalog.db-wal is
_NAMED_BY_CONTENT = re.compile(r"[0-9a-f]{32}[^/]*\Z")  # so it can only ever mean one thing


def mark_outdated(matching: Matching) -> None:
    findings = matching.findings.values()
    if any(one.state == State.MISSING for one in findings):
        everything = chain(findings, matching.newcomers())
        newer = {one.name for one in everything if one.state in CHANGED and one.entry.is_file}
        for finding, name in outdated(findings, newer, matching.sides.tree):
            finding.outdated_by = name


def outdated(
    findings: Iterable[EntryFinding], newer: set[str], tree: Tree
) -> Iterator[tuple[EntryFinding, str]]:
    """Each missing file that would change the meaning of one of the `newer`, with that one."""
    within = {folder: name for name in sorted(newer) for folder in folders_above(name)}
    is_a_store = cache(lambda folder: is_store(os.path.realpath(tree.path(folder))))
    for finding in (one for one in findings if one.state == State.MISSING):
        if (companion := _COMPANION.fullmatch(finding.name)) and companion[1] in newer:
            yield finding, companion[1]
        elif not (finding.entry.is_folder or _NAMED_BY_CONTENT.search(finding.name)):
            above = filter(within.__contains__, folders_above(finding.name))
            yield from islice(((finding, within[one]) for one in above if is_a_store(one)), 1)
