"""Protect files, pipes and sockets with interleaved extended Hamming codes.

`protect` and `recover` work on bytes. The packages `sets`, `files` and `net` do what the commands
do. docs/library.md shows them all.
"""

from typing import TYPE_CHECKING

from hamstream.lazy import export_lazily

__version__ = "1.1.0"
__all__ = [
    "Decoder",
    "Encoder",
    "FileResult",
    "FormatError",
    "HamstreamError",
    "Progress",
    "Range",
    "RefusedError",
    "Report",
    "Result",
    "UncorrectableError",
    "open",
    "protect",
    "recover",
]

if TYPE_CHECKING:
    from hamstream.api import Decoder, Encoder, protect, recover
    from hamstream.files.fileobj.open import open
    from hamstream.report import FormatError, HamstreamError, Range, Report, UncorrectableError
    from hamstream.result import FileResult, Progress, RefusedError, Result

export_lazily(
    __name__,
    dict.fromkeys(["Decoder", "Encoder", "protect", "recover"], "api")
    | dict.fromkeys(["Report", "Range"], "report")
    | dict.fromkeys(["HamstreamError", "FormatError", "UncorrectableError"], "report")
    | dict.fromkeys(["Result", "FileResult", "Progress", "RefusedError"], "result")
    | dict.fromkeys(["files", "net", "sets"], "")
    | {"open": "files.fileobj.open"},
)
