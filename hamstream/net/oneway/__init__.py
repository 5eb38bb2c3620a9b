"""Sockets, files and the clock around `hamstream.oneway`: `--udp` with no way back."""
