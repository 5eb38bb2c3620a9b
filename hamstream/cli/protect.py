"""`hamstream protect`."""

import os
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import files, sets
from hamstream.cli import flags
from hamstream.cli.batch import Batch, Shown
from hamstream.cli.command import Filter, command
from hamstream.cli.errors import REMEDIES, Exit, UsageError, reason_of
from hamstream.cli.flags import options_from
from hamstream.cli.presenter import Presenter
from hamstream.cli.progress import shows_progress
from hamstream.disk.names import (
    PROTECTED_SUFFIX,
    SIDECAR_SUFFIX,
    input_name,
    output_name,
    set_that_left,
)
from hamstream.result import RefusedError
from hamstream.sets.locate import is_set, set_beside
from hamstream.units import counted, format_size

if TYPE_CHECKING:
    from hamstream.files.protect import ProtectedFile
    from hamstream.sets.protect import ProtectedSet

Update = Annotated[
    bool,
    typer.Option("--update", help="Also redo the parity of edited files, but never over rot."),
]
Sidecar = Annotated[
    bool, typer.Option("--sidecar", help="Leave the data in FILE; write only parity, to FILE.hamp.")
]
AsSet = Annotated[
    bool, typer.Option("--set", help="Write one FILE.hamset, for a whole folder or file.")
]
AnyOverhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Use the strongest crossed code that fits: 7.6, 14.3, 28 or 60."
        " A set takes any from 1 to 100.  [default: 15]",
    ),
]


@command
class Protect(Filter):
    """Add parity: FILE.ham for each FILE, or with --set, one file for a folder."""

    named: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="What to protect. With none, or -, it is stdin."),
    ] = None
    output: flags.OutputPath = None
    force: flags.Force = False
    recursive: flags.Recursive = False
    sidecar: Sidecar = False
    as_set: AsSet = False
    update: Update = False
    exclude: flags.Exclude = None
    live: flags.Live = False
    baud: flags.Baud = None
    overhead: AnyOverhead = None
    code: flags.PlainCode = None
    burst: flags.Burst = None
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    @cached_property
    def is_for_sets(self) -> bool:
        """To name a set and say --update can hardly mean a first `.ham` of that set."""
        for_files = (self.output, self.sidecar, self.live, self.code, self.burst)
        are_sets = (
            is_set(one) and not os.path.exists(one + PROTECTED_SUFFIX) for one in self.paths
        )
        return self.as_set or (self.update and not any(for_files) and all(are_sets))

    def check(self) -> None:
        if self.is_for_sets:
            return self._check_for_sets()
        if self.memory is not None:
            raise UsageError("--memory is for --set")
        options_from(self.overhead, self.code, self.burst, sidecar=self.sidecar)
        flags.check_stdout(self.paths, self.output, self.report)
        flags.check_baud(self.baud, [self.output])
        if self.live and (self.burst or self.sidecar):
            raise UsageError("--live cannot go with --burst or --sidecar")
        if self.live:
            return flags.check_live(self.paths)
        if self.sidecar and "-" in self.paths:
            raise UsageError("--sidecar needs a named file to stand beside, not stdin")
        flags.check_exclusions(self.exclude)
        flags.check_inputs(self.paths, self.or_stdout(self.output), self.recursive)

    def _check_for_sets(self) -> None:
        if self.sidecar or self.live or self.code is not None or self.burst is not None:
            raise UsageError("--set cannot go with --sidecar, --live, --code or --burst")
        percent = flags.percent_from(self.overhead)
        flags.check_exclusions(self.exclude)
        flags.check_memory(self.memory)
        if "-" in self.paths or self.output == "-":
            raise UsageError("--set needs a named folder or file, and writes to a file")
        flags.check_inputs(self.paths, self.output or None, False)
        if percent is not None and not 1 <= percent <= 100:
            raise UsageError(f"the --overhead of a set is from 1 to 100, not {percent:g}")

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        if self.is_for_sets:
            return {"with --set": {"-r": self.recursive, "--baud": self.baud}}
        if self.live:
            walking = {"-r": self.recursive, "--exclude": self.exclude}
            return {"with --live": walking | {"--update": self.update, "--jobs": self.jobs}}
        return {"without -r or --set": {"--exclude": not self.recursive and self.exclude}}

    def data_paths(self) -> Iterable[str | None]:
        if self.is_for_sets:
            made = {self.output or set_beside(root): root for root in self.paths}
            named = dict.fromkeys(filter(is_set, self.paths))
            return [*made, *self.paths, flags.lost_file_named(self.report, {**made, **named})]
        suffix = SIDECAR_SUFFIX if self.sidecar else PROTECTED_SUFFIX
        return [self.output, *self.paths, *(path + suffix for path in self.paths)]

    def advice(self) -> Mapping[str, str]:
        remake = f"{{}}; protect --update makes a new {'sidecar' if self.sidecar else '.ham'}"
        return {
            "busy": "{}, so no parity was written; try again once it is at rest",
            "edited": remake,
            "damaged-parity": remake,
            "folder": "{}; --set protects it as a whole, and -r walks it",
            "has-set": "{}; name that to protect --set, which brings it up to date",
            "unmounted": "{} --update --force forgets them all",
        }

    def run(self, show: Presenter) -> None:
        if self.is_for_sets:
            # `protect --set *` names the sets too, the second time.
            own = set() if self.output else set(map(set_beside, self.paths))
            roots = [root for root in dict.fromkeys(self.paths) if set_that_left(root) not in own]
            return show.each(roots, partial(self._protect_set, show))
        options, is_walk = options_from(self.overhead, self.code), self.recursive and not self.live
        batch = Batch(show, _describe, self.paths, recursive=is_walk)
        result = files.protect(
            self.paths,
            self.or_stdout(self.output),
            sidecar=self.sidecar,
            live=self.live,
            recursive=self.recursive,
            exclude=self.exclude or (),
            update=self.update,
            force=self.force,
            overhead=options.overhead,
            code=options.code,
            burst=self.burst or 0,
            baud=self.baud,
            **show.following(batch.add, self.jobs),
        )
        batch.sum_up(result, _sizes(batch.totals, sidecar=self.sidecar))

    def _protect_set(self, show: Presenter, root: str) -> None:
        following = show.following(show.record, self.jobs)
        if self.report is None and not shows_progress(quiet=self.quiet):
            following["progress"] = None  # which spares making a result for each file
        try:
            made = sets.protect(
                root,
                self.output or None,
                overhead=flags.percent_from(self.overhead),
                exclude=self.exclude or (),
                update=self.update,
                force=self.force,
                memory=self.memory,
                **following,
            )
        except RefusedError as refused:
            if not refused.files:
                raise
            _show_refusal(show, refused)
        else:
            _show_set(show, made)


def _describe(file: "ProtectedFile") -> Shown:
    name, output, size = input_name(file.path), output_name(file.output), format_size(file.bytes)
    totals = {"data": file.bytes, "stored": file.stored_bytes, "room": file.room}
    if file.status == "current" and file.renamed_from:
        line = f"{name}: was {file.renamed_from}; its parity has followed it"
        return Shown("renamed", line, totals=totals)
    if file.status == "current":
        return Shown("already current", f"{output} is current", is_routine=True, totals=totals)
    if file.warning:
        return Shown("protected", file.warning, is_warning=True, totals=totals)
    stored = f", {format_size(file.stored_bytes)}" if file.stored_bytes else ""
    shown = Shown(
        "protected", f"{name}: {size} -> {output}{stored}", is_routine=True, totals=totals
    )
    if file.burst:
        run = format_size(file.burst)
        shown.notes = [f"It survives one damaged run of {run}. For longer ones, use --set."]
    return shown


def _sizes(totals: Counter[str], *, sidecar: bool) -> Iterator[str]:
    data, stored, room = totals["data"], totals["stored"], totals["room"]
    if not data:
        return
    parity = stored if sidecar else stored - data
    line = f"parity: {format_size(parity)} for {format_size(data)} of data ({parity / data:.0%})"
    yield f"{line}; {format_size(room)} on disk" if room > 1.05 * stored else line


def _show_refusal(show: Presenter, refused: RefusedError) -> None:
    for file in refused.files:
        show.warn(str(file.error))
        show.record(file)
    show.tell(str(refused), Exit.FAILED)
    for remedy in dict.fromkeys(REMEDIES[reason_of(file.error)] for file in refused.files):
        show.say(f"  {remedy}")


def _show_set(show: Presenter, made: "ProtectedSet") -> None:
    data, stored = made.bytes, made.stored_bytes
    if made.status == "current":
        show.note(f"{made.path} is current")
    else:
        share = f" ({stored / data:.1%})" if stored < 10 * data else ""
        count = "" if made.file_count is None else f"{counted(made.file_count, 'file')}, "
        sizes = f"{format_size(data)} -> {made.path}, {format_size(stored)}"
        show.note(f"{made.root}: {count}{sizes}{share}")
        if data:
            show.note(f"  it survives the loss of any {format_size(made.burst)} in a row")
    if made.changes:
        show.note("  " + ", ".join(f"{count:,} {word}" for word, count in made.changes))
    omitted = {"excluded": made.excluded, "sockets, pipes or devices": made.special}
    if left_out := ", ".join(f"{count:,} {what}" for what, count in omitted.items() if count):
        show.note(f"  left out: {left_out}")
    for path in made.busy:
        show.tell(f"{path}: it is being written, so it waits for the next update", Exit.FAILED)
    show.warn_of_the_rest(made.warnings)
    if made.old:
        show.say(f"  for the files as they were: repair {shlex.quote(made.old)} --force -o COPY")
