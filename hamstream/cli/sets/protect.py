"""`hamstream protect --set`."""

from collections import Counter
from collections.abc import Mapping, Sequence

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.output.messages import counted
from hamstream.cli.output.reporting import error_facts
from hamstream.cli.sets import lines
from hamstream.cli.sets.running import Run
from hamstream.disk.names import set_that_left
from hamstream.sets.finding import Finding, State
from hamstream.sets.locate import set_beside
from hamstream.sets.protect import Protection
from hamstream.units import format_size

_REMEDIES = {
    State.ROTTEN: "repair what is damaged first, or touch it if it was edited",
    State.UNCLEAR: "repair --force mends what is damaged; touch what was edited",
    State.MISSING: "repair rebuilds what is missing, and --update forgets it",
    State.EDITED: "--update takes what was edited",
    State.UNREAD: "--exclude leaves out what cannot be read",
}
_SUSPECT = "repair rebuilds it; or touch the other file, if that one is new"


def protect_sets(
    roots: Sequence[str],
    output: str | None,
    percent: float | None,
    excludes: Sequence[str],
    run: Run,
    *,
    update: bool,
    force: bool,
) -> Exit:
    if not roots or "-" in roots or output == "-":
        raise UsageError("--set needs a named folder or file, and writes to a file")
    if output and len(roots) > 1:
        raise UsageError("-o names one output, but there are several inputs")
    if percent is not None and not 1 <= percent <= 100:
        raise UsageError(f"the --overhead of a set is from 1 to 100, not {percent:g}")
    overhead = round(10_000 * (percent or 0))
    places = {root: output or set_beside(root) for root in roots}
    # As `protect --set *` names them the second time.
    own = set() if output else set(places.values())

    def job(root: str) -> None:
        made = Protection(
            root, places[root], run.budget, overhead, tuple(excludes), update, force, run.own
        )
        made.run()
        (_show_refusal if made.refused else _show_set)(made, run)

    others = [root for root in places if set_that_left(root) not in own]
    return run.over(others, job, places.values())


def _show_refusal(made: Protection, run: Run) -> None:
    for finding in made.refused:
        line = f"{made.tree.path(finding.name)}: {lines.condition(finding, made.tree.path)}"
        run.tell(line, Exit.FAILED)
        _report(made, run, finding, error_facts(line))
    run.tell(f"{made.path} is left as it was", Exit.FAILED)
    remedies = (_SUSPECT if one.suspect else _REMEDIES[one.state] for one in made.refused)
    for remedy in dict.fromkeys(remedies):
        run.show(f"  {remedy}")


def _show_set(made: Protection, run: Run) -> None:
    tree, layout = made.tree, made.layout
    files = sum(entry.is_file for entry in tree.entries.values())
    data, stored = layout.data_bytes, layout.shape.size
    if not made.is_written:
        run.tell(f"{made.path} is current")
    else:
        share = f" ({stored / data:.1%})" if stored < 10 * data else ""
        held = f"{counted(files, 'file')}, " * tree.is_folder + format_size(data)
        run.tell(f"{made.root}: {held} -> {made.path}, {format_size(stored)}{share}")
        if data:
            run.tell(f"  it survives the loss of any {format_size(layout.longest_run)} in a row")
    words = {State.NEW: "added", State.INTACT: "renamed", State.MISSING: "forgotten"}
    changed = [one for one in made.changes if not one.entry.is_folder]
    changes = Counter(words.get(one.state, "edited") for one in changed)
    if changes:
        run.tell("  " + ", ".join(f"{count:,} {word}" for word, count in changes.items()))
    omitted = {"excluded": tree.excluded, "sockets, pipes or devices": tree.special}
    if left_out := ", ".join(f"{count:,} {words}" for words, count in omitted.items() if count):
        run.tell(f"  left out: {left_out}")
    for finding in made.doubtful:
        taken = (
            "deleted, but it may have moved and"
            if finding.state == State.MISSING
            else "edited, but it may have"
        )
        run.warn(f"{tree.path(finding.name)}: taken as {taken} rotted")
    if made.forgets_most:
        run.warn(f"{made.root}: most of what the set held is gone; is every disk mounted?")
    if made.old:
        run.warn(f"the old set is kept as {made.old}")
    if run.report:
        _report_files(made, run)


def _report_files(made: Protection, run: Run) -> None:
    """Each file is given its share of the set, so that `stored_bytes` adds up."""
    tree, stored, data = made.tree, made.layout.shape.size, max(made.layout.data_bytes, 1)
    changes, done = {one.name: one for one in made.changes if one.state != State.MISSING}, 0
    status = "protected" if made.is_written else "current"
    for name, entry in tree.entries.items():
        if entry.is_file:
            share = stored * (done + entry.size) // data - stored * done // data
            done += entry.size
            finding = changes.get(name) or Finding(entry, name, State.INTACT)
            facts = {
                "status": status,
                "bytes": entry.size,
                "output": made.path,
                "stored_bytes": share,
            }
            _report(made, run, finding, facts)
    for finding in made.changes:
        if finding.state == State.MISSING and finding.entry.is_file:
            facts = {"status": "forgotten", "bytes": finding.entry.size, "output": made.path}
            _report(made, run, finding, facts)


def _report(made: Protection, run: Run, finding: Finding, facts: Mapping[str, object]) -> None:
    path_of = made.tree.path
    old = {"old": made.old} if made.old else {}
    run.write_line({**facts, **lines.identity(finding, path_of), **old}, path_of(finding.name))
