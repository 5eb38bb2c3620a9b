"""What many tests share: the command, seeded data and damage."""

import hashlib
import json
import math
import os
import random
import subprocess
from pathlib import Path

import hamstream

from forking import COMMAND, start

KIB, MIB = 1 << 10, 1 << 20


def attempt(*arguments, stdin=b"", **options):
    """Run the command, and insist on no traceback."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with start([*COMMAND, *map(str, arguments)], **pipes, **options) as process:
        try:
            output, said = process.communicate(stdin, timeout=120)
        finally:
            process.kill()
    assert b"Traceback" not in said, said.decode(errors="replace")
    return subprocess.CompletedProcess(process.args, process.returncode, output, said)


def run(*arguments, expect=0, **options):
    """Run the command, and insist on its exit code and on no traceback."""
    done = attempt(*arguments, **options)
    assert done.returncode == expect, (done.returncode, done.stderr)
    return done


def refusal(*arguments, expect, **options):
    """The single line with which the command refuses these arguments."""
    lines = run(*arguments, expect=expect, **options).stderr.decode().splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def reports(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def sample(size, seed=0):
    return random.Random(f"sample {size} {seed}").randbytes(size)


def flip(data, rate, seed=0):
    """Flip each bit of a bytearray with probability `rate`; return how many flipped."""
    draw, scale = random.Random(seed).random, math.log1p(-rate)
    flipped, bit, end = 0, -1, 8 * len(data)
    while True:
        bit += 1 + int(math.log1p(-draw()) / scale)
        if bit >= end:
            return flipped
        data[bit >> 3] ^= 1 << (bit & 7)
        flipped += 1


def salvage(protected):
    """All that can be had of a protected stream, and the report."""
    decoder = hamstream.Decoder(salvage=True)
    return decoder.feed(protected) + decoder.finish(), decoder.report


def survives(data, protected):
    """Insist that `protected` gives `data` back whole, and return the report."""
    recovered, report = salvage(protected)
    assert report.status != "uncorrectable", report
    is_same = recovered == data  # or pytest would print megabytes
    assert is_same
    return report


def right_outside(ranges, got, wanted):
    patched = bytearray(got)
    for offset, length in ranges:
        patched[offset : offset + length] = wanted[offset : offset + length]
    return len(got) == len(wanted) and patched == wanted


def rot(path, change):
    """Change a file's bytes as failing media do, leaving its mtime; return the new bytes."""
    before, data = os.stat(path), bytearray(Path(path).read_bytes())
    change(data)
    Path(path).write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return bytes(data)


def overwrite(at, filler):
    """A change for `rot`."""

    def change(data):
        data[at : at + len(filler)] = filler

    return change


def edit(path, data):
    """Change a file as a person does, long after it was protected."""
    Path(path).write_bytes(data)
    os.utime(path, (2e9, 2e9))


def snapshot(root="."):
    """The bytes and the mtime of each file, but for temporaries that a kill has left."""
    paths = (path for path in Path(root).rglob("*") if not path.name.startswith(".hamstream-"))
    return {
        str(path.relative_to(root)): (
            hashlib.sha256(path.read_bytes()).digest(),
            path.stat().st_mtime_ns,
        )
        for path in paths
        if path.is_file()
    }
