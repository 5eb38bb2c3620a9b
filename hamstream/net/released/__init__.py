"""Talking to a tunnel end or ProtectedStream of hamstream 1.0, which knows no link.

Such a peer sends live frames over a connection of its own, and any loss breaks that. Nothing else
needs this folder: greeting.py tells the two kinds of peer apart, and stream.py serves the old one.
"""
