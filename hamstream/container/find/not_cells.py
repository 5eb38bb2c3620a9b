"""Tells what some input is, when it is not cells."""

import re

from hamstream.container.layout.frame import MARKER

SAMPLE_SIZE = 64 << 10
OPENING_SIZE = 64
MIXED_KINDS = "a live stream and an ordinary one are joined here; recover each by itself"

# The marker and a version nibble, after line ends were rewritten or high bits were lost.
_MANGLED = re.compile(rb"(\xc8|H|\?|\xc3\x88|\xef\xbf\xbd|)[\r\n]{2,6}[\x10-\x17]")


def is_live(opening: bytes) -> bool:
    """Whether input that opens with these bytes is a live stream."""
    if not opening or opening.startswith(MARKER):
        return False
    from hamstream.container.live import starts_live  # rarely needed, and slow to load

    return starts_live(opening)


def why_no_cells(sample: bytes) -> str:
    """The cause, going by the first bytes of the input."""
    if not sample:
        return "not a hamstream: it is empty"
    if is_live(sample):
        return "a live stream, which has no fixed shape; recover reads it"
    text = sample.decode("utf-16", "ignore").encode() if sample[:2] == b"\xff\xfe" else sample
    if (found := _MANGLED.match(text.removeprefix(b"\xef\xbb\xbf"))) and text.count(found[0]) > 2:
        change = "its line ends were rewritten" if found[1] == b"\xc8" else "it was re-encoded"
        return f"mangled by a text-mode transfer ({change}); copy it again in binary mode"
    return "not a hamstream, or damaged beyond recognition"
