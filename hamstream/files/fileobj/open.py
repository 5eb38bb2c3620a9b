"""`hamstream.open`."""

import io
import os
from typing import IO, Literal, overload

from hamstream.container import Options
from hamstream.files.fileobj.reader import Reader
from hamstream.files.fileobj.writer import TextWriter, Writer

File = str | bytes | os.PathLike[str] | os.PathLike[bytes] | IO[bytes]


@overload
def open(file: File, mode: Literal["r", "rb"] = "rb", *, salvage: bool = False) -> Reader: ...
@overload
def open(
    file: File,
    mode: Literal["w", "wb", "x", "xb", "a", "ab"],
    *,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
) -> Writer: ...
@overload
def open(
    file: File,
    mode: Literal["rt", "wt", "xt", "at"],
    *,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
    salvage: bool = False,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> io.TextIOWrapper: ...
def open(
    file: File,
    mode: str = "rb",
    *,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
    salvage: bool = False,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> Reader | Writer | io.TextIOWrapper:
    """Open a protected file by its name, or over a binary file object, as `gzip.open` does.

    `mode` is r, w, x or a, with t for text. A reader can seek, and has a `report`; with
    `salvage` it gives zeros for lost ranges instead of raising. Writers take `Encoder`'s options.
    """
    if mode[:1] not in ("r", "w", "x", "a") or mode[1:] not in ("", "b", "t"):
        raise ValueError(f"mode must be r, w, x or a, with b or t, not {mode!r}")
    text = mode.endswith("t")
    if not text and (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline need a text mode")
    if isinstance(file, str | bytes | os.PathLike):
        name, file = os.fspath(file), os.fsdecode(file)
        if not os.path.isabs(file):
            file = os.path.join(os.getcwd(), file)  # so that "-" is a name, and chdir is harmless
    elif hasattr(file, "read" if mode[0] == "r" else "write"):
        name = getattr(file, "name", "")
    else:
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    if mode[0] == "r":
        reader = Reader(file, salvage, name)
        return io.TextIOWrapper(reader, encoding, errors, newline) if text else reader
    writer = Writer(file, name, mode[0], Options(overhead, code, burst))
    try:
        return TextWriter(writer, encoding, errors, newline) if text else writer
    except BaseException:
        writer.abandon()
        writer.close()
        raise
