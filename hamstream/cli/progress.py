"""A progress bar, and a server's line of live counts. Both show only on a terminal."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Self

from hamstream.cli.messages import fitted, printable, say
from hamstream.system.terminal import abandon_stderr

if TYPE_CHECKING:
    import rich.progress

_REDRAW_SECONDS = 0.1


def shows_progress(*, quiet: bool) -> bool:
    return not quiet and sys.stderr is not None and sys.stderr.isatty()


class Bar:
    """Appears only once a job has taken long enough to notice, and leaves nothing behind.

    It runs no thread, because the process forks its workers while the bar is up.
    """

    def __init__(self, label: str, total: Callable[[], int | None], *, quiet: bool) -> None:
        self._label, self._total = label, total
        self._enabled = shows_progress(quiet=quiet)
        self._due = time.monotonic() + _REDRAW_SECONDS
        self._bar: rich.progress.Progress | None = None
        self._done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with self._while_shown():
                self._bar.stop()

    def advance(self, amount: int) -> None:
        self.show(self._done + amount)

    def show(self, done: int, note: str = "") -> None:
        """`note` is a few words for the end of the line."""
        self._done = done
        if self._enabled and time.monotonic() >= self._due:
            with self._while_shown():
                bar = self._bar = self._bar or self._start(note)
                bar.update(bar.task_ids[0], completed=done, note=note, refresh=True)
            self._due = time.monotonic() + _REDRAW_SECONDS

    def say(self, line: str) -> None:
        """Print a line above the bar."""
        if self._bar:
            with self._while_shown():
                self._bar.console.out(fitted(line), highlight=False)
        else:
            say(line)

    @contextmanager
    def _while_shown(self) -> Iterator[None]:
        """A job goes on when its terminal closes."""
        try:
            yield
        except OSError:
            self._enabled, self._bar = False, None
            abandon_stderr()

    def _start(self, note: str) -> "rich.progress.Progress":
        from rich import console, progress

        total, label = self._total(), _shortened(printable(self._label), 12 if note else 30)
        amount: progress.ProgressColumn = progress.DownloadColumn(binary_units=True)
        if note:  # which takes the room
            amount = progress.TaskProgressColumn() if total else progress.FileSizeColumn()
        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            amount,
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task(label, total=total, note=note)
        bar.start()
        return bar


def _shortened(name: str, room: int) -> str:
    """The end of a long path says most."""
    return name if len(name) <= room else f"…{name[1 - room :]}"


class StatusLine:
    """A line that is written over again and again. It uses no escape codes."""

    def __init__(self, *, quiet: bool) -> None:
        self.is_enabled = shows_progress(quiet=quiet) and os.environ.get("TERM") != "dumb"
        self._shown = ""

    def show(self, line: str) -> None:
        if line == self._shown:
            return
        with suppress(OSError):
            room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
            sys.stderr.write(f"\r{' ' * len(self._shown[:room])}\r{line[:room]}")
            sys.stderr.flush()
        self._shown = line
