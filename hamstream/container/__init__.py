"""Cells and frames. The encoder and the decoder take bytes and give bytes; there is no I/O."""

from hamstream.container.decoder import FrameDecoder
from hamstream.container.encoder import FrameEncoder
from hamstream.container.find.scanner import CellScanner
from hamstream.container.options import Options
from hamstream.container.outcome import Outcome

__all__ = ["CellScanner", "FrameDecoder", "FrameEncoder", "Options", "Outcome"]
