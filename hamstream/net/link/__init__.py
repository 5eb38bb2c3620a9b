"""Runs the link's session on real carriers: serial devices, TCP and UDP."""
