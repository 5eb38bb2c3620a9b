"""The writable file that `hamstream.open` gives."""

import io
from collections.abc import Iterable
from contextlib import closing
from typing import IO, Any

from hamstream.container import Encoder, Options
from hamstream.files.fileobj.borrowed import BorrowedOutput
from hamstream.files.fileobj.named import output_for


class Writer(io.BufferedIOBase):
    """Protects what is written. Closing ends the stream, and only then does a named file change.

    Leaving a `with` block by an exception, or a failed write, abandons the stream instead:
    half of the data must not pass for all of it.
    """

    mode = "wb"
    left_to_wrapper = True
    """Whether the garbage collector leaves it open. So it does until there is a file to close."""

    def __init__(self, file: str | IO[bytes], name: Any, mode: str, options: Options) -> None:
        self.name = name
        self._encoder, self._position = Encoder(options, in_pieces=True), 0
        self._output = output_for(file, mode) if isinstance(file, str) else BorrowedOutput(file)
        self._abandoned = self._failed = self.left_to_wrapper = False

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.abandon()
        self.close()

    def __del__(self) -> None:
        if not self.left_to_wrapper:
            super().__del__()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        self._check_open()
        return self._output.fd

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        self._check_open()
        length = memoryview(data).nbytes
        self._emit(self._encoder.feed(data))
        self._position += length
        return length

    def abandon(self) -> None:
        self._abandoned = True

    def close(self) -> None:
        if self.closed:
            return
        super().close()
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
        self._writer, writer.left_to_wrapper = writer, True

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self._writer.abandon()
        self.close()

    def detach(self) -> Any:
        self._writer.left_to_wrapper = False
        del self._writer
        return super().detach()
