"""Cells and frames. The FrameEncoder and FrameDecoder take bytes and give bytes and outcomes; no I/O."""

from hamstream.container.decoder import FrameDecoder
from hamstream.container.encoder import FrameEncoder
from hamstream.container.find.scanner import CellScanner
from hamstream.container.layout.options import Options
from hamstream.container.outcome import Outcome

__all__ = ["FrameDecoder", "FrameEncoder", "Options", "Outcome", "CellScanner"]
