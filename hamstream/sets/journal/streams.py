"""The files of a journal. Each is a format 1 stream, and so has parity of its own."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import NamedTuple, Self

from hamstream.codec.code import Buffer
from hamstream.container import FrameDecoder, FrameEncoder, Options
from hamstream.container.frame import DESCRIPTOR_SIZE, read_descriptor
from hamstream.container.locator import RangeReader
from hamstream.container.options import SECTOR
from hamstream.disk.output import Output
from hamstream.disk.source import CHUNK, Source
from hamstream.disk.walk import is_plain_file
from hamstream.report import FormatError
from hamstream.sets.format.blocks import digest_of
from hamstream.sets.format.record import Content, Record

MAX_LIST_BYTES = 2 << 30
OPTIONS = Options(burst=SECTOR)  # or one bad sector would take all of a small record

ReadAll = Callable[[], Iterable[Buffer]]
"""Gives all of a content, in whole blocks."""


def read_whole(path: str) -> tuple[bytes, bool]:
    """The data, and whether the file is flawless. Raises HamstreamError if any is lost."""
    with Source(path, forgiving=True, follow=False) as source:
        if source.stat.st_size > MAX_LIST_BYTES:
            raise FormatError("is too long for a part of a journal")
        decoder, pieces = FrameDecoder(), []
        for outcome in decoder.read(source.chunks()):
            decoder.report.raise_if_lost()
            pieces.append(bytes(outcome.data))
        decoder.report.raise_if_lost()
        return b"".join(pieces), decoder.report.status == "clean" and not source.unreadable


class StreamWriter(ExitStack):
    """The file appears whole on `commit`, or not at all."""

    def __init__(self, path: str, *, force: bool = False) -> None:
        super().__init__()
        self._path, self._force = path, force
        self._encoder = FrameEncoder(OPTIONS, in_pieces=True)
        self.copies: list[Content] = []
        self.stream = self.stored_bytes = 0

    def __enter__(self) -> Self:
        return self

    def write(self, data: Buffer) -> Buffer:
        self._put(self._encoder.feed(data))
        return data

    def add_copy(self, chunks: Iterable[Buffer]) -> Content:
        """What is written is listed under its own digest, so bad reads pass for no file."""
        size = 0

        def written() -> Iterator[Buffer]:
            nonlocal size
            for chunk in chunks:
                size += len(chunk)
                yield self.write(chunk)

        digest = digest_of(written())
        if size:
            self.copies.append((size, digest))
        return size, digest

    def add_right_copy(self, content: Content, sources: Iterable[ReadAll]) -> bool:
        """Copy from the first of these that has this content. Returns whether one had."""
        right = (read for read in sources if digest_of(read()) == content[1])
        return any(self.add_copy(read()) == content for read in right)

    def commit(self, like: os.stat_result) -> None:
        self._put(self._encoder.finish())
        self._output.commit(like)

    @cached_property
    def _output(self) -> Output:
        if self._force and os.path.lexists(self._path) and not is_plain_file(self._path):
            os.unlink(self._path)  # or a link could lead the write to a device
        return self.enter_context(Output(self._path, force=self._force, private=True))

    def _put(self, pieces: Iterable[bytes]) -> None:
        for piece in pieces:
            if not self.stored_bytes:
                self.stream = read_descriptor(piece[:DESCRIPTOR_SIZE]).stream
            self._output.write(piece)
            self.stored_bytes += len(piece)


class DataFile(NamedTuple):
    """The stream that holds the copies of one record, end to end."""

    record: int
    path: str
    stream: int
    stored_bytes: int
    length: int

    @classmethod
    def of(cls, record: Record, path: str) -> "DataFile":
        head, length = record.head, sum(size for size, _ in record.copies)
        return cls(head.number, path, head.stream, head.stored_bytes, length)

    @property
    def is_there(self) -> bool:
        """Whether it has its size. This reads nothing."""
        return is_plain_file(self.path) and os.path.getsize(self.path) == self.stored_bytes

    @property
    def length_to_check(self) -> int:
        """A record can claim any length, and one byte is enough to find that the file lacks it."""
        return self.length if self.is_there else min(self.length, 1)


class Copy(NamedTuple):
    file: DataFile
    offset: int


class CopyReader(ExitStack):
    """Keeps one file open at a time. What is lost reads as zeros, which fail their hash."""

    def __init__(self, *, cached: bool) -> None:
        super().__init__()
        self._cached = cached
        self._open: tuple[DataFile, Source, RangeReader] | None = None

    def read(self, copy: Copy, offset: int, length: int) -> bytes:
        opened = self._opened(copy.file)
        return opened[1].read(copy.offset + offset, length) if opened else bytes(length)

    def chunks(self, copy: Copy, size: int) -> Iterator[bytes]:
        opened = self._opened(copy.file)
        size = min(size, opened[0].stat.st_size if opened else 0)  # a record can claim any size
        return (self.read(copy, at, min(CHUNK, size - at)) for at in range(0, size, CHUNK))

    def holds(self, copy: Copy, content: Content) -> bool:
        """Whether all of it can be had, once its flaws are corrected."""
        return digest_of(self.chunks(copy, content[0])) == content[1]

    def is_flawless(self, file: DataFile, offset: int, length: int) -> bool:
        if not (file.is_there and (opened := self._opened(file))):
            return False
        return opened[1].is_flawless(offset, length) and not opened[0].unreadable

    def _opened(self, file: DataFile) -> tuple[Source, RangeReader] | None:
        if not self._open or self._open[0] != file:
            self.close()
            self._open = None
            if not is_plain_file(file.path):
                return None
            source = Source(file.path, forgiving=True, cached=self._cached, follow=False)
            size = self.enter_context(source).stat.st_size
            self._open = file, source, RangeReader(source.chunks_at, size, file.stream, file.length)
        return self._open[1:]
