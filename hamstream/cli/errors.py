"""Exit codes, which failure earns which, and the flags that are the way out of each refusal."""

from enum import IntEnum
from typing import TYPE_CHECKING

from hamstream.report import UncorrectableError

if TYPE_CHECKING:
    from hamstream.result import FileResult


class Exit(IntEnum):
    RIGHT = 0
    LOST = 1
    USAGE = 2
    REPAIRABLE = 3
    FAILED = 4
    INTERRUPTED = 130


class UsageError(Exception):
    """The command line asks for something impossible. Shown as one line, with exit code 2."""


# By the `reason` of an error or a notice. Its own text goes in the braces. A command may add more.
ADVICE = {
    "all-excluded": "--exclude leaves nothing to check",
    "busy": "{}, and is left as its writer left it; try again once it is at rest",
    "cache": "{}; --cached accepts that",
    "changed-since": "{}; another --undo goes on to any earlier repair",
    "copy-inside": "-o must name a place outside what is repaired",
    "edited": "{}; repair --force undoes that",
    "exists": "{}; --force replaces it",
    "folder": "{}; -r walks it",
    "foreign-bytes": "{}, or --force; recover only reads",
    "from-terminal": "{}; name a file, or use a pipe or --live",
    "group": "{}; only send and receive take one, with --udp and no --two-way",
    "has-set": "{}; name that to verify or repair it",
    "is-input": "{}; name another with -o",
    "live-no-name": "{}, so use -o",
    "live-to-terminal": "{}; name a line or a file with -o",
    "log": "{}, which needs --live",
    "no-file": "{}; --root says where it is;"
    " if it is lost, touch it, and repair --force rebuilds it",
    "journal-full": "{}; move it away, and run protect --set --update",
    "no-name": "{}, so name the output with -o",
    "no-place": "{}; name the set with -o",
    "no-root": "{}; --root says where it is",
    "no-set": "{} protect --set makes a first one",
    "no-times": "{}; protect --set --update takes in its changes",
    "no-update": "{}; status lists those that are kept",
    "no-undo-record": "{}; use -o to write a copy, or --no-undo",
    "not-empty": "-o needs a new folder, or an empty one",
    "not-live": "{}; an ordinary .ham needs no --live",
    "other-root": "{}; --root says which you mean",
    "outdated": "{}; --force -o COPY puts it in a copy",
    "past-remaking": "{}; sync --full makes a new one",
    "pipe": "--sidecar needs an ordinary file, not a pipe",
    "removed": "{}; --before N -o COPY gives it as it was before update N",
    "renamed": "{}; protect -r moves its sidecar",
    "renamed-file": "{}; after a rename, run protect -r",
    "set": "{}; name it by itself",
    "several-files": "{}; use --into DIR",
    "to-terminal": "{}; name a file with -o, or use a pipe",
    "unadopted": "{}; run sync, and then repair --before last -o COPY",
    "unanswered-udp": "{}; is `receive --udp --two-way` listening there?",
    "unread": "{}; repair -o COPY rebuilds it in a copy",
    "unmounted": "{} --root names another folder, and repair --force rebuilds what it can",
}
# For the files that a set does not take in, said once for each reason.
REMEDIES = {
    "held": "repair --force PATH puts a held file back; sync --force accepts them all",
    "rotten": "repair what is damaged first, or touch it if it was edited",
    "unclear": "touch what was edited; repair --force -o COPY gives the rest as it was",
    "missing": "repair rebuilds what is missing, and --update forgets it",
    "edited": "--update takes what was edited",
    "unread": "--exclude leaves out what cannot be read",
    "suspect": "repair rebuilds it; or touch the other file, if that one is new",
}
_USAGE_REASONS = {"from-terminal", "to-terminal", "live-to-terminal", "own-terminal"}
_USAGE_REASONS |= {"no-name", "no-place", "live-no-name", "no-data"}


def reason_of(error: BaseException | None) -> str:
    return str(getattr(error, "reason", ""))


def exit_for(error: BaseException | None) -> Exit:
    if isinstance(error, UsageError) or reason_of(error) in _USAGE_REASONS:
        return Exit.USAGE
    return Exit.LOST if isinstance(error, UncorrectableError) else Exit.FAILED


def exit_of(file: "FileResult", repairable: Exit = Exit.RIGHT) -> Exit:
    """`repairable` is the code for damage that is within the parity's strength."""
    match file.outcome:
        case "uncorrectable":
            return Exit.LOST
        case "error":
            return exit_for(file.error)
        case "corrected":
            return repairable
    return Exit.RIGHT


def worse(one: Exit, other: Exit) -> Exit:
    order = (Exit.RIGHT, Exit.REPAIRABLE, Exit.FAILED, Exit.USAGE, Exit.LOST)
    return max(one, other, key=order.index)
