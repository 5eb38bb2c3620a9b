"""The flags that several commands share, and the checks of them."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from hamstream.cli.errors import UsageError
from hamstream.container import Options
from hamstream.disk.patterns import Exclusions
from hamstream.disk.walk import holds_parity
from hamstream.sets import LEAST_MEMORY
from hamstream.sets.locate import lists, named_set
from hamstream.units import format_size, parse_code, parse_probability, parse_size, parse_time


def parsed(parse: Callable[[str], object], flag: str, metavar: str, text: str) -> Any:
    """An option read by `parse`, whose ValueError becomes a usage error."""

    def convert(value: object) -> object:
        try:
            return parse(value) if isinstance(value, str) else value
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=convert, metavar=metavar, help=text)


def size_option(flag: str, text: str) -> Any:
    return parsed(parse_size, flag, "SIZE", text)


def probability_option(flag: str, text: str) -> Any:
    return parsed(parse_probability, flag, "P", text)


def time_option(flag: str, text: str) -> Any:
    return parsed(parse_time, flag, "TIME", text)


OutputPath = Annotated[
    str | None, typer.Option("--output", "-o", metavar="PATH", help="Write here; - is stdout.")
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and damage.")]
ReportPath = Annotated[
    str | None,
    typer.Option("--report", metavar="PATH", help="Write JSON, one object a line; - is stdout."),
]
Baud = Annotated[
    int | None,
    typer.Option(
        "--baud",
        metavar="N",
        min=1,
        max=2**31 - 1,
        help="Set the serial device's speed, in bits a second.  [default: leave it as it is]",
    ),
]

Overhead = Annotated[
    str | None,
    typer.Option(
        "--overhead",
        metavar="PERCENT",
        help="Use the strongest crossed code that fits: 7.6, 14.3, 28 or 60.  [default: 15]",
    ),
]
PlainCode = Annotated[
    str | None,
    typer.Option("--code", metavar="N,K", help="Use one plain extended Hamming code, e.g. 72,64."),
]
Burst = Annotated[
    int | None, size_option("--burst", "Survive one damaged run this long, up to 8M.")
]
Salvage = Annotated[
    bool, typer.Option("--salvage", help="Keep what is right, with zeros in the lost ranges.")
]
Recursive = Annotated[
    bool, typer.Option("--recursive", "-r", help="Take every file in each folder, at any depth.")
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude", metavar="GLOB", help="Leave out what matches, as in .gitignore. Repeats."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, max=256, metavar="N", help="Processes to use.  [default: every core]"
    ),
]
Map = Annotated[bool, typer.Option("--map", help="Draw where the damage lies.")]


def check_exclusions(patterns: list[str] | None) -> None:
    try:
        Exclusions(patterns or ())
    except ValueError as error:
        raise UsageError(f"--exclude: {error}") from None


def check_memory(memory: int | None) -> None:
    if memory is not None and memory < LEAST_MEMORY:
        raise UsageError(f"--memory must be at least {format_size(LEAST_MEMORY)}")


def check_stdout(paths: list[str], output: str | None, report: str | None) -> None:
    """With no output named, what comes from stdin goes to stdout."""
    if output == "":
        raise UsageError("-o needs a name")
    if report == "-" and (output == "-" or (output is None and "-" in paths)):
        raise UsageError("--report - needs stdout, which carries the data; send that to -o PATH")


def check_inputs(paths: list[str], output: str | None, recursive: bool) -> None:
    if output is not None and recursive:
        raise UsageError("-o names one output, so it cannot go with -r")
    if output not in (None, "-") and len(paths) > 1:
        raise UsageError("-o names one output, but there are several inputs")
    if paths.count("-") > 1:
        raise UsageError("stdin can be read only once")


def check_live(paths: list[str]) -> None:
    if len(paths) > 1:
        raise UsageError("--live takes one input")


def check_baud(baud: int | None, devices: Iterable[str | None]) -> None:
    if baud and not {None, "-"}.isdisjoint(devices):
        raise UsageError("--baud needs a serial device that is named")


def refuse(given: Mapping[str, object], why: str) -> None:
    """Name the first flag that has a value."""
    for flag, value in given.items():
        if value:
            raise UsageError(f"{flag} {why}")


def percent_from(overhead: str | None) -> float | None:
    if overhead is not None and not re.fullmatch(r"\s*[0-9]{1,9}(\.[0-9]*)?\s*%?\s*", overhead):
        raise UsageError(f"--overhead takes a percentage such as 15, not {overhead!r}")
    return None if overhead is None else float(overhead.replace("%", "").strip())


def options_from(
    overhead: str | None,
    code: str | None,
    burst: int | None = None,
    *,
    sidecar: bool = False,
    datagram: bool = False,
) -> Options:
    percent = percent_from(overhead)
    try:
        pair = None if code is None else parse_code(code)
        return Options(percent, pair, burst or 0, sidecar, datagram)
    except ValueError as error:
        raise UsageError(str(error)) from None


Live = Annotated[
    bool, typer.Option("--live", help="Small frames that leave at once, for serial lines and logs.")
]
Root = Annotated[
    str | None, typer.Option("--root", metavar="DIR", help="Where the files of a set are now.")
]

Cached = Annotated[
    bool, typer.Option("--cached", help="Read from memory where possible, and not the disk.")
]
Memory = Annotated[
    int | None, size_option("--memory", "Work on a set within this much.  [default: 512M]")
]

Sets = Annotated[
    list[str], typer.Argument(metavar="SET...", help="A set, or the folder that it lies beside.")
]


def sort_out(
    paths: Sequence[str], root: str | None = None, *, recursive: bool = False
) -> tuple[dict[str, str | None], list[str]]:
    """The sets, each with its root if the user named that, and the other paths."""
    sets, others = dict[str, str | None](), []
    for path in paths:
        if (found := named_set(path)) is None and root and len(paths) == 1:
            found = path  # under an odd name, and with its first bytes lost
        if found is not None:
            sets[found] = root or sets.get(found) or (None if found == path else path)
        if found is None or (recursive and found != path and holds_parity(path)):
            others.append(path)
    if root is not None and (len(sets) != 1 or not root):
        raise UsageError("--root names the folder or file of one set")
    return sets, others


def lost_file_named(report: str | None, sets: Mapping[str, str | None]) -> str | None:
    """The report's path, if that is the place of a file which one of these sets has lost."""
    if not report or report == "-" or (os.path.exists(report) and os.path.getsize(report)):
        return None
    return report if any(lists(path, root, report) for path, root in sets.items()) else None
