"""`hamstream scrub`."""

from typing import Annotated

from hamstream import sets
from hamstream.cli import flags
from hamstream.cli.batch import tally
from hamstream.cli.command import command
from hamstream.cli.errors import Exit
from hamstream.cli.findings import SetLines, describe_margin, local_time
from hamstream.cli.presenter import Presenter
from hamstream.cli.sync import SetCommand
from hamstream.units import format_size


@command
class Scrub(SetCommand):
    """Verify the part that has waited longest. Exits 0 if clean, 3 if repairable, 1 if not."""

    paths: flags.Sets
    share: Annotated[
        float | None,
        flags.probability_option(
            "--share", "Read this much of it.  [default: 10%, or all with --for]"
        ),
    ] = None
    seconds: Annotated[
        float | None, flags.time_option("--for", "Stop after this long, such as 90m or 2h.")
    ] = None
    exclude: flags.Exclude = None
    root: flags.Root = None
    cached: flags.Cached = False
    jobs: flags.Jobs = None
    memory: flags.Memory = None
    report: flags.ReportPath = None
    quiet: flags.Quiet = False

    def check(self) -> None:
        super().check()
        flags.check_memory(self.memory)
        flags.refuse({"--share": self.share == 0, "--for": self.seconds == 0}, "must be above 0")

    def run_on(self, show: Presenter, path: str) -> None:
        lines = SetLines(show, Exit.REPAIRABLE)
        found = sets.scrub(
            path,
            share=self.share,
            seconds=self.seconds,
            root=self.root,
            exclude=self.exclude or (),
            cached=self.cached,
            memory=self.memory,
            **show.following(lines.add, self.jobs),
        )
        verdicts = f"; {tally(lines.verdicts)}" if lines.verdicts else ""
        show.note(f"{found.path}: read {format_size(found.bytes)} ({found.share:.0%}){verdicts}")
        show.note(f"  all of it has been read since {local_time(found.checked_since)}")
        show.note(describe_margin(found.margin_bytes, found.margin))
