"""Finds the missing files that would change the meaning of a newer one, if they came back.

A database takes a stale journal for its latest state, and Git takes a stale ref for its branch.
A wrong guess here only makes the file wait until it is asked for.
"""

import os
import re
from functools import cache
from itertools import chain

from hamstream.disk.census import folders_above
from hamstream.disk.finding import State
from hamstream.disk.stores import is_store
from hamstream.sets.match import Matching

_COMPANION = re.compile(r"(.*[^/])[-._][^\W\d][^-._/]*", re.DOTALL)  # as catalog.db-wal is
_NAMED_BY_CONTENT = re.compile(r"[0-9a-f]{32}[^/]*\Z")  # so it can only ever mean one thing


def mark_outdated(matching: Matching) -> None:
    tree, findings = matching.sides.tree, matching.findings.values()
    if not (missing := [one for one in findings if one.state == State.MISSING]):
        return
    changes = State.EDITED | State.UNCLEAR | State.UNREAD | State.NEW
    newer = {
        one.name
        for one in chain(findings, matching.newcomers())
        if one.state in changes and one.entry.is_file
    }
    within = {folder: name for name in sorted(newer) for folder in folders_above(name)}
    is_a_store = cache(lambda folder: is_store(os.path.realpath(tree.path(folder))))
    for finding in missing:
        if (companion := _COMPANION.fullmatch(finding.name)) and companion[1] in newer:
            finding.outdated_by = companion[1]
        elif not (finding.entry.is_folder or _NAMED_BY_CONTENT.search(finding.name)):
            above = filter(within.__contains__, folders_above(finding.name))
            finding.outdated_by = next((within[one] for one in above if is_a_store(one)), None)
