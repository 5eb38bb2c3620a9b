"""`hamstream recover`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from hamstream import files
from hamstream.cli import flags
from hamstream.cli.batch import Batch, Shown, describe_delivery, report_of
from hamstream.cli.command import Filter, command
from hamstream.cli.errors import UsageError
from hamstream.cli.messages import draw_map
from hamstream.cli.presenter import Presenter
from hamstream.disk.names import input_name, original_name
from hamstream.disk.walk import is_character_device

if TYPE_CHECKING:
    from hamstream.disk.delivery import DeliveredFile

StopAtLoss = Annotated[
    bool, typer.Option("--stop-at-loss", help="With --live: end at the first gap in the data.")
]
LineTimeout = Annotated[
    float | None,
    flags.time_option(
        "--timeout", "Give up on a serial line that falls silent part-way.  [default: 30s]"
    ),
]


@command
class Recover(Filter):
    """Write FILE from each FILE.ham, correcting what damage it can."""

    named: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE.ham]...", help="Or a serial device. With none, or -, it is stdin."
        ),
    ] = None
    output: flags.OutputPath = None
    force: flags.Force = False
    recursive: flags.Recursive = False
    exclude: flags.Exclude = None
    salvage: flags.Salvage = False
    draw: flags.Map = False
    live: flags.Live = False
    stop_at_loss: StopAtLoss = False
    baud: flags.Baud = None
    timeout: LineTimeout = None
    jobs: flags.Jobs = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    @property
    def _has_device(self) -> bool:
        return any(path == "-" or is_character_device(path) for path in self.paths)

    def check(self) -> None:
        flags.check_stdout(self.paths, self.output, self.report)
        if self.stop_at_loss and not self.live:
            raise UsageError(
                "--stop-at-loss goes with --live; without it, recover always stops there"
            )
        flags.check_baud(self.baud, self.paths)
        if self.report == "-" and self.output is None and self._has_device:
            raise UsageError("--report - needs stdout, which carries the data; use -o PATH")
        if self.live:
            return flags.check_live(self.paths)
        flags.check_exclusions(self.exclude)
        flags.check_inputs(self.paths, self.or_stdout(self.output), self.recursive)

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        if self.live:
            walking = {"-r": self.recursive, "--exclude": self.exclude, "--jobs": self.jobs}
            return {"with --live": walking | {"--map": self.draw, "--timeout": self.timeout}}
        return {
            "without -r": {"--exclude": not self.recursive and self.exclude},
            "without a serial line": {"--timeout": self.timeout and not self._has_device},
        }

    def data_paths(self) -> Iterable[str | None]:
        return [self.output, *self.paths, *map(original_name, self.paths)]

    def run(self, show: Presenter) -> None:
        describe = _describe_live if self.live else self._describe
        batch = Batch(show, describe, self.paths, recursive=self.recursive and not self.live)
        result = files.recover(
            self.paths,
            self.or_stdout(self.output),
            recursive=self.recursive,
            exclude=self.exclude or (),
            force=self.force,
            salvage=self.salvage,
            live=self.live,
            stop_at_loss=self.stop_at_loss,
            baud=self.baud,
            timeout=files.LINE_TIMEOUT if self.timeout is None else self.timeout,
            locate=self.draw,
            **show.following(batch.add, self.jobs),
        )
        batch.sum_up(result)

    def _describe(self, file: "DeliveredFile") -> Shown:
        verdict = "beyond repair" if file.status == "uncorrectable" else file.status
        line = f"{input_name(file.path)}: {describe_delivery(file)}"
        shown = Shown(verdict, line, is_routine=file.status == "clean")
        if self.draw:
            shown.picture = draw_map(
                file.bytes, file.mended, report_of(file).uncorrectable, "corrected"
            )
        return shown


def _describe_live(file: "DeliveredFile") -> Shown:
    if file.kept == "nothing" and file.status != "uncorrectable":  # it was interrupted
        return Shown("", "")
    outcome = report_of(file).describe() if file.kept == "salvage" else describe_delivery(file)
    return Shown("", f"{input_name(file.path)}: {outcome}")
