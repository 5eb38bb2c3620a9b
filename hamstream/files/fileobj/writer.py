"""The writable file that `hamstream.open` gives."""

import errno
import io
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import IO, Any

from hamstream.container import Encoder, Options
from hamstream.files.disk.output import Output
from hamstream.files.disk.source import Source
from hamstream.files.surveying import survey
from hamstream.report import FormatError


class Writer(io.BufferedIOBase):
    """Protects what is written. Closing ends the stream, and gives a new file its name.

    Leaving a `with` block by an exception, or a failed write, abandons the stream instead:
    half of the data must not pass for all of it.
    """

    def __init__(self, file: str | IO[bytes], mode: str, options: Options) -> None:
        self._owned = ExitStack()
        self._abandoned = True  # until the file is open
        self._failed = False
        self._encoder, self._position = Encoder(options), 0
        self._commit: Callable[[], object] = lambda: None
        self._send: Callable[[bytes], object]
        if not isinstance(file, str):
            self._send = file.write
        elif mode == "x" and os.path.lexists(file):
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), file)
        elif mode == "a":
            _check_appendable(file)
            self._append_to(self._owned.enter_context(open(file, "ab", buffering=0)))  # noqa: SIM115
        else:
            output = self._owned.enter_context(Output(file, force=mode == "w"))
            self._send, self._commit = output.write, output.commit
        self._abandoned = False

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.abandon()
        self.close()

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        if self.closed:
            raise ValueError("write to a closed file")
        length = memoryview(data).nbytes
        self._emit(self._encoder.feed(data))
        self._position += length
        return length

    def abandon(self) -> None:
        self._abandoned = True

    def close(self) -> None:
        if self.closed:
            return
        with self._owned:
            try:
                self._emit(self._encoder.finish(), then=self._commit)
            finally:
                super().close()

    def _emit(self, frames: Iterable[bytes], then: Callable[[], object] = lambda: None) -> None:
        if self._abandoned:
            return
        if self._failed:
            raise OSError("an earlier write failed, so the stream is not whole")
        self._failed = True  # and so it stays, if anything below raises
        for cells in frames:
            self._send(cells)
        then()
        self._failed = False

    def _append_to(self, file: io.FileIO) -> None:
        before = os.fstat(file.fileno()).st_size

        def send(cells: bytes) -> None:
            rest = memoryview(cells)
            while rest:
                rest = rest[file.write(rest) :]

        def undo() -> None:
            if self._abandoned or self._failed:
                file.truncate(before)

        self._send, self._commit = send, lambda: os.fsync(file.fileno())
        self._owned.callback(undo)


def _check_appendable(path: str) -> None:
    if os.path.isfile(path) and os.path.getsize(path):
        with Source(path, forgiving=True) as source:
            if survey(source)[0].sidecar:  # which raises for what is no hamstream at all
                raise FormatError("a sidecar cannot be appended to")


class TextWriter(io.TextIOWrapper):
    """A Writer as text, abandoned in the same way."""

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind and isinstance(self.buffer, Writer):
            self.buffer.abandon()
        self.close()
