"""Protect files, pipes and sockets with interleaved extended Hamming codes."""

__version__ = "1.0.0"
