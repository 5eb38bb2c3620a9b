"""What the functions of `sets`, `files` and `net` give back, tell of their progress, and refuse."""

import errno
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

from hamstream.report import HamstreamError, Report, UncorrectableError, explain

FrozenReport = tuple[Any, ...]
"""A Report's fields after `bytes`, in a form that cannot be changed."""


def frozen(report: Report) -> FrozenReport:
    values = list(vars(report).values())[1:]
    return tuple(tuple(value) if isinstance(value, list) else value for value in values)


@dataclass(frozen=True)
class FileResult:
    """What became of one file. Each job adds attributes of its own, for the command to show."""

    path: str
    status: str
    """As in a report: such as "clean", "corrected", "uncorrectable", "protected" or "error"."""
    bytes: int = 0
    damage: FrozenReport | None = field(default=None, repr=False)
    _: KW_ONLY
    error: Exception | None = None
    missing: bool = False
    edited: bool = False
    renamed_from: str | None = None

    @property
    def report(self) -> Report | None:
        """The damage that was met, if the job looked for any. Each use gives a new copy."""
        if self.damage is None:
            return None
        report = Report(self.bytes, *self.damage)
        report.uncorrectable = list(report.uncorrectable)
        return report

    @property
    def outcome(self) -> str:
        """The status that this file gives to the whole job."""
        return "uncorrectable" if isinstance(self.error, UncorrectableError) else self.status

    @property
    def warning(self) -> str | None:
        return None

    def as_dict(self) -> dict[str, Any]:
        """Its line in a report."""
        error = {"error": explain(self.error)} if self.error else {}
        if report := self.report:
            damage = report.as_dict() | {"status": self.status}
            return {"path": self.path, **damage, **self._more_keys(), **error}
        return {"path": self.path, "status": self.status, **error, **self._more_keys()}

    def _more_keys(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class Result:
    """What became of a whole job."""

    status: str
    """The worst that befell any file: "uncorrectable", then "error", then "corrected"."""
    files: tuple[FileResult, ...]
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """What a person should know, though the status does not show it."""


class Notice(NamedTuple):
    """Something to tell a person while the job goes on. `str` gives its text."""

    text: str
    level: Literal["info", "notice", "warning"]
    reason: str = ""
    """Works as that of a RefusedError does."""

    def __str__(self) -> str:
        return self.text


class Progress(NamedTuple):
    """What a `progress` callback is given: as a stage begins, as it goes on, and with any news."""

    stage: str
    """Such as "checking" or "rebuilding". With "listening", `subject` is the address."""
    subject: str
    done: int
    """How many bytes of this stage are done."""
    measure: Callable[[], int | None]
    detail: str = ""
    """A few words on how a link is doing."""
    file: FileResult | None = None
    """A file that has just been finished."""
    notice: Notice | None = None
    step: tuple[int, int] | None = None
    """Which stage this is of how many, for work on a set. One with nothing to do is left out."""

    @property
    def total(self) -> int | None:
        """How many bytes this stage has, if that is known. The first use may walk a folder."""
        return self.measure()


class RefusedError(HamstreamError, OSError):
    """Going on could cost data, or cannot work. What the error concerns is left as it was."""

    reason = ""
    """A word for the cause, such as "exists" or "edited"."""
    files: tuple[FileResult, ...] = ()
    """The files that keep a set from being updated."""

    def __str__(self) -> str:
        return explain(self)


class _ExistsError(RefusedError, FileExistsError):
    pass


def refusal(reason: str, cause: str, path: str | None = None) -> RefusedError:
    """`cause` names no flag. The command adds the way out, by the `reason` (cli/errors.py)."""
    if reason == "exists":
        error: RefusedError = _ExistsError(errno.EEXIST, cause, path)
    else:
        error = RefusedError(errno.EBUSY if reason == "busy" else errno.EINVAL, cause, path)
    error.reason = reason
    return error


def blamed_on(name: str, error: OSError) -> OSError:
    """The same error, about the file that the user knows by this name."""
    if isinstance(error, RefusedError):
        return refusal(error.reason, str(error.strerror), name)
    return OSError(error.errno, error.strerror, name)
