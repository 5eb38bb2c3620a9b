"""Says why some input held no cell at all."""

import re

SAMPLE_SIZE = 64 << 10

# The marker and a version nibble, after line ends were rewritten or high bits were lost.
_MANGLED = re.compile(rb"(\xc8|H|\?|\xc3\x88|\xef\xbf\xbd|)[\r\n]{2,6}[\x10-\x17]")


def why_no_cells(sample: bytes) -> str:
    """The cause, going by the first bytes of the input."""
    if not sample:
        return "not a hamstream: it is empty"
    text = sample.decode("utf-16", "ignore").encode() if sample[:2] == b"\xff\xfe" else sample
    if (found := _MANGLED.match(text.removeprefix(b"\xef\xbb\xbf"))) and text.count(found[0]) > 2:
        change = "its line ends were rewritten" if found[1] == b"\xc8" else "it was re-encoded"
        return f"mangled by a text-mode transfer ({change}); copy it again in binary mode"
    return "not a hamstream, or damaged beyond recognition"
