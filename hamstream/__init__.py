"""Protect files, pipes and sockets with interleaved extended Hamming codes."""

from hamstream.api import Decoder, Encoder, protect, recover
from hamstream.files.opening import open
from hamstream.report import FormatError, HamstreamError, Range, Report, UncorrectableError

__version__ = "1.0.0"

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
