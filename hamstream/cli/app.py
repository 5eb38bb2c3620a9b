"""The `hamstream` command: finds the subcommand, runs it, and turns failures into one line."""

import gc
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from hamstream import __version__
from hamstream.cli import help
from hamstream.cli.errors import Exit, UsageError, exit_for
from hamstream.cli.messages import complain
from hamstream.report import HamstreamError, explain
from hamstream.system.signals import unwind_on_endings
from hamstream.system.terminal import abandon_stdout, reader_left, stand_in_for_closed

COMMANDS = [name for names in help.JOBS.values() for name in names]
"""Each has the file of its name. That holds a Command of the same name, or a group of them."""


def main() -> NoReturn:
    stand_in_for_closed()
    unwind_on_endings()
    _tune_memory()
    sys.exit(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    try:
        parse = build(arguments)
        parsed = parse(arguments or ["--help"], prog_name="hamstream", standalone_mode=False)
        # Parsing gives the command, or else an exit code if it has answered, as with --help.
        code = parsed.execute() if hasattr(parsed, "execute") else parsed
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        return Exit.INTERRUPTED
    except (HamstreamError, OSError, UsageError, MemoryError) as error:
        return _failed(error)
    except SystemExit as ending:
        if not isinstance(ending.__context__, BrokenPipeError):
            raise
        return _failed(ending.__context__)  # Typer would exit 1, which means data lost
    except Exception as error:
        # Typer's usage errors have no public class in common across its versions.
        if not hasattr(error, "format_message"):
            raise
        complain(" ".join(error.format_message().split()))
        return Exit.USAGE
    return int(code or 0) if arguments else Exit.USAGE


def _failed(error: BaseException) -> Exit:
    if not reader_left(error):
        complain(explain(error))
    if isinstance(error, OSError):
        abandon_stdout()
    return exit_for(error)


def _tune_memory() -> None:
    # Once glibc has freed a block this large it reuses memory for frames, instead of mapping and
    # faulting in fresh pages for each. The block is never touched, so it costs nothing.
    bytes(31 << 20)
    gc.freeze()  # modules live for good


def build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        cls=help.GroupedHelp,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings=help.SETTINGS,
    )
    app.callback()(_options)
    # Loading only the command that was asked for keeps start-up short.
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module = import_module(f"hamstream.cli.{name}")
        if isinstance(group := getattr(module, name, None), typer.Typer):
            app.add_typer(group, name=name)
        else:
            app.command(name)(getattr(module, name.title()))
    help.dress(app)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hamstream {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Protect files, pipes and sockets with interleaved extended Hamming codes.

    To see it at work, run `hamstream demo`. Each command has its own --help.
    """
