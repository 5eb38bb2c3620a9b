"""Plays a transcript: commands, with the messages, reports and exit codes that they must give.

    ## a title      starts again in an empty folder
    % flip a 100    one of the verbs below, or else a shell command, whose output is kept
    $ verify a      runs hamstream, and is followed by stderr, by stdout after `>`, and by `= EXIT`
    & receive ...   starts a listener, whose port is then PORT
    & wait          waits for it to end; `& stop` ends it

`python tests/transcript.py FILE...` writes today's output into the files. Read the difference.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import zlib
from contextlib import ExitStack, chdir
from pathlib import Path

from net_support import PATIENCE, Listener

from support import attempt, overwrite, rot, sample

# What differs from run to run, or between file systems.
_VARYING = (
    (r"127\.0\.0\.1:\d+", "HOST:PORT"),
    (r'"(wire|resent)_bytes": \d+', r'"\1_bytes": N'),
    (r"and [\d.]+ \w+ resent", "and N resent"),
    (r"; [\d.]+ \w+ on disk", ""),
    (r"20\d\d-\d\d-\d\d[ T][\d:.+]+", "TIME"),
    (r'(journal  |"journal_bytes": )[\d.]+', r"\1N"),
    (r"these are plugged in: .*", "is it plugged in?"),
    (r".*sending on, as UDP needs no reply\n", ""),
)


def make(name, size, seed="0"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(sample(int(size), name + seed))
    mtime = 10**18 + 1_000_003 * zlib.crc32(name.encode()) + int(seed) * 10**15
    os.utime(path, ns=(mtime, mtime))


def flip(name, offset):
    rot(name, overwrite(int(offset), bytes([Path(name).read_bytes()[int(offset)] ^ 1])))


def wipe(name, offset, length):
    rot(name, overwrite(int(offset), bytes(int(length))))


def drop(name, offset, length):
    rot(name, lambda data: data.__delitem__(slice(int(offset), int(offset) + int(length))))


def edit(name, offset="0"):
    rot(name, overwrite(int(offset), b"Some words that somebody meant. " * 20))
    os.utime(name, (2e9, 2e9))


VERBS = {verb.__name__: verb for verb in (make, flip, wipe, drop, edit)}


def scenes(text):
    return re.split(r"(?m)^(?=## )", text)[1:]


def play(scene):
    """The scene with the output that it gives now, in the working directory."""
    lines, listener = [], None
    with ExitStack() as held:
        for line in re.findall(r"(?m)^(?:##|[%$&]) .*", scene):
            lines.append(line)
            kind, *words = ["##"] if line.startswith("##") else shlex.split(line)
            if kind == "%" and words[0] in VERBS:
                VERBS[words[0]](*words[1:])
            elif kind == "%":
                lines += _indented("> ", subprocess.check_output(line[2:], shell=True, text=True))
            elif kind == "$":
                lines += _command([str(listener.port) if w == "PORT" else w for w in words])
            elif kind == "&" and words[0] in ("wait", "stop"):
                if words[0] == "stop":
                    listener.process.terminate()
                code = listener.process.wait(PATIENCE)
                lines += [*_indented("", listener.said), f"  = {code}"]
            elif kind == "&":
                listener = held.enter_context(Listener(*words))
    played = "\n".join(lines) + "\n\n"
    for pattern, fixed in _VARYING:
        played = re.sub(pattern, fixed, played)
    return played


def _command(words):
    done = attempt(*words)
    is_text = b"\0" not in done.stdout and done.stdout.isascii()
    shown = done.stdout.decode() if is_text else f"({len(done.stdout)} bytes)"
    return [*_indented("", done.stderr.decode()), *_indented("> ", shown), f"  = {done.returncode}"]


def _indented(mark, text):
    return [f"  {mark}{line}".rstrip() for line in text.splitlines()]


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        played = []
        for scene in scenes(path.read_text()):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                played.append(play(scene))
        path.write_text("".join(played).rstrip() + "\n")
