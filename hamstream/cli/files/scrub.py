"""`hamstream verify` and `hamstream repair`: the same check, and whether to act on it."""

import errno
import os
from dataclasses import dataclass
from typing import Annotated

import typer

from hamstream.cli.exits import Exit, UsageError
from hamstream.cli.files.batch import Batch, Input, Result, Turn
from hamstream.cli.files.findings import Watcher
from hamstream.cli.files.streams import refuse_terminal_input
from hamstream.cli.flags import coding, common
from hamstream.container import Outcome
from hamstream.files.decoding import decode
from hamstream.files.disk.source import Source
from hamstream.files.disk.walk import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.repairing import Repair
from hamstream.files.sidecars import Pair
from hamstream.report import FormatError, HamstreamError, Report
from hamstream.units import format_size

Paths = Annotated[
    list[str], typer.Argument(metavar="PATH...", help="A .ham file, or a file with a sidecar.")
]

_UNPROTECTED = "with no sidecar"
_EDITED = "looks edited: it differs from its sidecar, and so does its mtime"


def verify(
    paths: Paths,
    recursive: coding.Recursive = False,
    draw: coding.Map = False,
    jobs: coding.Jobs = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Check for damage, and write nothing. Exits 0 if clean, 3 if repairable, 1 if not."""
    return _batch(paths, recursive, report, quiet, jobs).run(_Scrub(draw=draw).run)


def repair(
    paths: Paths,
    force: Annotated[
        bool, typer.Option("--force", "-f", help="Undo even what looks like an edit.")
    ] = False,
    recursive: coding.Recursive = False,
    jobs: coding.Jobs = None,
    report: common.ReportPath = None,
    quiet: common.Quiet = False,
) -> int:
    """Restore a .ham file, or a file and its sidecar, byte for byte."""
    if "-" in paths:
        raise UsageError("repair mends a file where it lies, so it cannot take stdin")
    return _batch(paths, recursive, report, quiet, jobs).run(_Scrub(mend=True, force=force).run)


def _batch(
    paths: list[str], recursive: bool, report: str | None, quiet: bool, jobs: int | None
) -> Batch:
    def wanted(path: str) -> bool:
        """A sidecar is checked with its file, and a file kept as a .ham through that."""
        if path.endswith(SIDECAR_SUFFIX):
            return not _is_plain_file(path.removesuffix(SIDECAR_SUFFIX))
        return _is_plain_file(path + SIDECAR_SUFFIX) or not os.path.exists(path + PROTECTED_SUFFIX)

    def related(path: str) -> list[str]:
        return [path + SIDECAR_SUFFIX, path.removesuffix(SIDECAR_SUFFIX)]

    return Batch(paths, recursive, wanted, None, related, report, quiet, jobs, idle=_UNPROTECTED)


def _is_plain_file(path: str) -> bool:
    return os.path.isfile(path) and not os.path.islink(path)


@dataclass
class _Scrub:
    mend: bool = False
    force: bool = False
    draw: bool = False

    def run(self, item: Input, turn: Turn) -> Result:
        path = item.path
        exists = _is_plain_file if item.found else os.path.exists
        if path != "-" and exists(path + SIDECAR_SUFFIX):
            return self._pair(path, turn)
        if path.endswith(SIDECAR_SUFFIX) and os.path.exists(path):
            if not exists(original := path.removesuffix(SIDECAR_SUFFIX)):
                raise OSError(errno.ENOENT, "a sidecar with no file", path)
            return self._pair(original, turn)
        if path.endswith(PROTECTED_SUFFIX) or path == "-":
            return self._stream(path, turn)
        if item.found:
            return Result(_UNPROTECTED, f"{path}: no sidecar", {"status": "unprotected"})
        try:
            return self._stream(path, turn)
        except FormatError as error:
            raise FormatError(f"no sidecar beside it, and {error}") from None

    def _stream(self, path: str, turn: Turn) -> Result:
        watcher = Watcher(turn, draw=self.draw)
        with Source(path, forgiving=True) as source:
            refuse_terminal_input(source)
            if self.mend and source.size is None:
                raise HamstreamError("repair needs an ordinary file, not a pipe")
            mending = Repair(source)

            def watch(outcome: Outcome) -> None:
                watcher(outcome)
                if self.mend:
                    mending.watch(outcome)

            found = decode(source, watch, jobs=turn.jobs)
            if self.mend:
                # Under another name, what looks like junk may be an archive around the stream.
                mending.run(found, may_resize=self.force or path.endswith(PROTECTED_SUFFIX))
        return self._result(source.name, found, watcher)

    def _pair(self, path: str, turn: Turn) -> Result:
        watcher = Watcher(turn, draw=self.draw)
        with (
            Source(path, forgiving=True) as original,
            Source(path + SIDECAR_SUFFIX, forgiving=True) as sidecar,
        ):
            try:
                pair = Pair(original, sidecar, watcher, turn.jobs, to_repair=self.mend)
            except FormatError as error:
                raise HamstreamError(f"its sidecar is {error}") from None
            edited = pair.looks_edited
            if self.mend and edited and not self.force:
                raise HamstreamError(f"{_EDITED}; repair --force undoes the change")
            if self.mend and pair.excess and not self.force:
                raise HamstreamError(
                    f"has grown by {format_size(pair.excess)}, which rot does not do;"
                    " repair --force cuts that off"
                )
            if self.mend:
                pair.repair()
        result = self._result(path, pair.report, watcher)
        if edited and not self.mend:
            undo = "can" if pair.report.status != "uncorrectable" else "cannot"
            result.line = f"{path}: {_EDITED}; the change {undo} be undone"
            result.verdict = "edited"
        elif pair.matches_nothing:
            result.line += "; the sidecar may belong to another file"
        elif result.exit == Exit.LOST and not pair.differs:
            result.line = (
                f"{path}: too much of its sidecar is lost to check all of it;"
                " protect --sidecar --force makes a new one"
            )
        result.record["edited"] = edited
        return result

    def _result(self, name: str, report: Report, watcher: Watcher) -> Result:
        margin = f"{int(100 * report.margin)}% margin left"
        if report.status == "uncorrectable":
            line = report.describe()
        elif report.status == "clean":
            line = f"clean, {margin}"
        elif self.mend:
            line = f"repaired: {report.describe()}"
        else:
            line = f"damaged but repairable, {margin} in the worst frame ({report.describe()})"
        repairable = Exit.RIGHT if self.mend else Exit.REPAIRABLE
        return watcher.result(f"{name}: {line}", report, repairable=repairable)
