"""The writable file that `hamstream.open` gives."""

import io
import os
from collections.abc import Iterable
from contextlib import closing
from typing import IO, Any

from hamstream.container import FrameEncoder, Options
from hamstream.files.fileobj.borrowed import BorrowedOutput
from hamstream.files.fileobj.named import output_for


class Writer(io.BufferedIOBase):
    """Protects what is written. Closing ends the stream, and only then does a named file change.

    Leaving a `with` block by an exception, or a failed write, abandons the stream instead:
    half of the data must not pass for all of it.
    """

    mode = "wb"
    is_wrapped = False
    """Whether a TextWriter will close it."""
    _pid = 0  # of the process that opened it or wrote last

    def __init__(self, file: str | IO[bytes], name: Any, mode: str, options: Options) -> None:
        self.name = name
        self._encoder, self._position = FrameEncoder(options, in_pieces=True), 0
        self._output = output_for(file, mode) if isinstance(file, str) else BorrowedOutput(file)
        self._abandoned = self._failed = False
        self._pid = os.getpid()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.abandon()
        self.close()

    def __del__(self) -> None:
        if self.is_ours and not self.is_wrapped:
            super().__del__()

    @property
    def is_ours(self) -> bool:
        """False in a forked child, whose exit must neither commit its parent's file nor drop it."""
        return self._pid == os.getpid()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        self._check_open()
        return self._output.fd

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        self._check_open()
        if self._abandoned:
            return memoryview(data).nbytes
        length, self._pid = memoryview(data).nbytes, os.getpid()
        self._emit(self._encoder.feed(data))
        self._position += length
        return length

    def abandon(self) -> None:
        self._abandoned = True

    def close(self) -> None:
        if self.closed:
            return
        super().close()
        if self._abandoned and not self.is_ours:
            return
        with closing(self._output):
            self._emit(self._encoder.finish())
            if not self._abandoned:
                self._output.commit()

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("the file is closed")

    def _emit(self, pieces: Iterable[bytes]) -> None:
        if self._abandoned:
            return
        if self._failed:
            raise OSError("an earlier write failed, so the stream is not whole")
        self._failed = True  # and so it stays, if anything below raises
        for cells in pieces:
            self._output.write(cells)
        self._failed = False


class TextWriter(io.TextIOWrapper):
    """A Writer as text, abandoned in the same way."""

    def __init__(self, writer: Writer, *settings: Any) -> None:
        super().__init__(writer, *settings)
        # In a cycle the collector could close the Writer first, without the text that waits here.
        self._writer, writer.is_wrapped = writer, True

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self._writer.abandon()
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_writer") and self._writer.is_ours:
            super().__del__()

    def detach(self) -> Any:
        self._writer.is_wrapped = False
        del self._writer
        return super().detach()
