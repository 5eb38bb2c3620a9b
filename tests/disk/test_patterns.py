"""Exclusions are compared with Git itself."""

import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from hamstream.disk.patterns import Exclusions

FOLDERS = ["a", "a/b", "a/b/a", "b", "b/c.x", "a b"]
NAMES = ["c", "ab", "b.x", "]", "-", "é", "#c", "!c", "c ", "*", "7", "\\"]
PIECES = ["a", "b", "c", "/", "/", "*", "*", "?", ".x", "[a-c]", "[!a]", "[]-]", "[c-a]", "["]
PIECES += ["[[:digit:]]", "[[:no:]]", "[^]]", "\\*", "\\ ", " ", "\\\\", "#", "\\#", "\\!", "é"]
KNOWN = [
    ["*", "!*/", "!*.x"],
    ["a/**", "!a/c"],
    ["a/**/"],
    ["a/", "!a/c"],
    ["**/b/**/c", "/c", "??"],
    ["a/***/c", "b**"],
]


def drawn(draw):
    def part():
        return draw.choice(["**", *["".join(draw.choices(PIECES, k=draw.randint(1, 2)))] * 3])

    pattern = "/".join(part() for _ in range(draw.choice([1, 1, 2, 3])))
    return draw.choice(["", "", "!"]) + pattern


@pytest.mark.skipif(not shutil.which("git"), reason="needs Git")
def test_patterns_mean_what_they_do_to_git(folder):
    subprocess.run(["git", "init", "-q"], check=True)
    files = [os.path.join(parent, name) for parent in ["", *FOLDERS] for name in NAMES]
    for name in FOLDERS:
        os.mkdir(name)
    paths, draw, telling = FOLDERS + files, random.Random(0), 0
    command = ["git", "-c", "core.excludesFile=", "check-ignore", "-z", "--stdin"]
    lists = [[drawn(draw) for _ in range(draw.randint(1, 4))] for _ in range(400)]
    for patterns in KNOWN + lists:
        Path(".gitignore").write_text("\n".join(patterns) + "\n")
        asked = os.fsencode("\0".join(f"./{path}" for path in paths))
        said = os.fsdecode(subprocess.run(command, input=asked, capture_output=True).stdout)
        ours = Exclusions(patterns)
        matched = [f"./{path}" for path in paths if ours.matches(path, is_folder=path in FOLDERS)]
        assert matched == said.split("\0")[:-1], patterns
        telling += bool(matched)
    assert telling > 150


@pytest.mark.parametrize("pattern", ["!", "a\\"])
def test_a_pattern_that_is_cut_off_is_refused(pattern):
    with pytest.raises(ValueError, match="cut off"):
        Exclusions(pattern)
