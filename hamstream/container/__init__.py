"""Cells and frames. The Encoder and Decoder take bytes and give bytes and outcomes; no I/O."""

from hamstream.container.decoder import Decoder
from hamstream.container.encoder import Encoder
from hamstream.container.find.scanner import Scanner
from hamstream.container.layout.options import Options
from hamstream.container.outcome import Outcome

__all__ = ["Decoder", "Encoder", "Options", "Outcome", "Scanner"]
