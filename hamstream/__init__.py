"""Protect files, pipes and sockets with interleaved extended Hamming codes."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "1.1.0"

__all__ = [
    "Decoder",
    "Encoder",
    "FormatError",
    "HamstreamError",
    "Range",
    "Report",
    "UncorrectableError",
    "open",
    "protect",
    "recover",
]

if TYPE_CHECKING:
    from hamstream.api import Decoder, Encoder, protect, recover
    from hamstream.files.fileobj.open import open
    from hamstream.report import FormatError, HamstreamError, Range, Report, UncorrectableError
else:
    # Loaded on first use, so that each command pays only for what it needs.
    def __getattr__(name):
        for home in ("report", "api", "files.fileobj.open") if name in __all__ else ():
            if found := getattr(import_module(f"hamstream.{home}"), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module 'hamstream' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
