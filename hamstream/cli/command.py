"""What every command is: one value of flags, checked in one place and then run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, dataclass_transform

from hamstream.cli.errors import Exit, UsageError
from hamstream.report import HamstreamError
from hamstream.system.terminal import abandon_stdout

if TYPE_CHECKING:
    from hamstream.cli.presenter import Presenter

_Flags = TypeVar("_Flags")


@dataclass_transform(frozen_default=True)
def command(flags: type[_Flags]) -> type[_Flags]:
    """Make a frozen dataclass, less the methods that would only slow the start."""
    return dataclass(frozen=True, eq=False, repr=False)(flags)


class Command:
    """Its fields are the flags, which Typer fills in. Its docstring is its help."""

    report: str | None = None
    quiet: bool = False

    def check(self) -> None:
        """Raise UsageError if the flags ask for something impossible."""

    def unused(self) -> Mapping[str, Mapping[str, object]]:
        """The flags that can have no effect, with their values, by the words that say when."""
        return {}

    def data_paths(self) -> Iterable[str | None]:
        """The files that the command reads or writes, which its report must not replace."""
        return ()

    def advice(self) -> Mapping[str, str]:
        """What this command advises in the place of the usual ADVICE."""
        return {}

    def run(self, show: "Presenter") -> None:
        raise NotImplementedError

    def execute(self) -> Exit:
        from hamstream.cli.presenter import Presenter

        self.check()
        with Presenter(self.report, self.data_paths(), self.advice(), quiet=self.quiet) as show:
            for when, flags in self.unused().items():
                for flag in filter(flags.get, flags):
                    show.warn(f"{flag} has no effect {when}")
            try:
                self.run(show)
            except (HamstreamError, OSError, UsageError) as error:
                show.fail(error)
                if isinstance(error, OSError):
                    abandon_stdout()
        return show.exit


class Filter(Command):
    """A command that reads stdin if no file is named."""

    named: list[str] | None

    @property
    def paths(self) -> list[str]:
        return self.named or ["-"]

    def or_stdout(self, output: str | None) -> str | None:
        """With no output named, what comes from stdin alone goes to stdout."""
        return "-" if output is None and self.paths == ["-"] else output
