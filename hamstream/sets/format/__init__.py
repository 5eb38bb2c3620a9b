"""Recovery sets: what the bytes of a set file are, and which holes they can fill. No I/O.

docs/format-set.md is the specification.
"""

MAGIC = b"\x89hamset\n"
