"""What the tests of sets share: folders, snapshots of them, and the command without a process."""

import os
import random
import stat
from pathlib import Path

from support import KIB, reports, run, sample

PAST = 1_500_000_000 * 10**9 + 123_456_789


def grow(sizes, root="tree"):
    """A folder with files of these sizes, by name, each with an mtime of its own."""
    for number, (name, size) in enumerate(sizes.items()):
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(sample(size, ascii(name)))
        os.utime(path, ns=(PAST, PAST + number * 7 * 10**9))
    return snapshot(root)


def mixed(large=4, size=300 * KIB, small=40):
    draw = random.Random(small)
    sizes = {f"big{n}": size + n for n in range(large)}
    return sizes | {f"d{n % 5}/f{n}": draw.randrange(1, 6 * KIB) for n in range(small)}


def protected(sizes=None, *flags):
    before = grow(sizes or mixed(large=10, size=100 * KIB))
    run("protect", "--set", "tree", *flags)
    return before


def snapshot(root="tree", folder_times=False):
    """Each name's bytes or target, mode and mtime. Temporaries that a kill left are passed over."""
    found = {}
    for path in Path(root).rglob("*"):
        info = path.lstat()
        if stat.S_ISDIR(info.st_mode):
            held, mtime = None, info.st_mtime_ns * folder_times
        else:
            held = os.readlink(path) if path.is_symlink() else path.read_bytes()
            mtime = info.st_mtime_ns
        if not path.name.startswith(".hamstream-"):
            found[str(path.relative_to(root))] = held, info.st_mode, mtime
    return found


def differing(one, other):
    """Names, so that pytest does not print megabytes."""
    return sorted(name for name in one.keys() | other.keys() if one.get(name) != other.get(name))


def comes_back(before, path="tree.hamset"):
    run("verify", path, expect=3)
    run("repair", path)
    assert not differing(snapshot(), before)
    run("verify", path)


def lines_by_name(*arguments, expect=0):
    run(*arguments, "--report", "report", expect=expect)
    return {line["path"].removeprefix("tree/"): line for line in reports("report")}


def flip_one(data):
    data[len(data) // 2] ^= 4


def edit(name, content=b"edited"):
    Path(name).write_bytes(content)
