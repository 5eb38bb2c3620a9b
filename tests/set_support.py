"""What the tests of sets share: folders, snapshots of them, and the command without a process."""

import os
import random
import shutil
import stat
import time
from collections import Counter
from pathlib import Path
from unittest import mock

from hamstream import sets

from support import KIB, reports, run, sample

PAST = 1_500_000_000 * 10**9 + 123_456_789


def grow(sizes, root="tree"):
    """A folder with files of these sizes, by name, each with an mtime of its own."""
    for number, (name, size) in enumerate(sizes.items(), len(list(Path(root).rglob("*")))):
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


JOURNAL = Path("tree.hamset.journal")


def archive(**options):
    """A set of 4 MiB. One large file is a sixth of its margin, and two fill its journal."""
    before = grow(mixed(large=40, size=100 * KIB))
    sets.protect("tree", **options)
    return before


def a_day(day, **options):
    """Add, edit, remove and move a few small files, and sync."""
    grow({f"day{day}/{n}.jpg": 3000 + n for n in range(3)})
    edit(f"tree/d0/f{5 * day}", b"edited on day %d" % day)
    os.unlink(f"tree/d1/f{5 * day + 1}")
    os.rename(f"tree/d2/f{5 * day + 2}", f"tree/day{day}/moved")
    assert sets.sync("tree", **options).status == "clean"
    return snapshot()


def as_before(when, path="tree", status="clean"):
    shutil.rmtree("then", ignore_errors=True)
    assert sets.repair(path, "then", before=when).status == status
    return snapshot("then")


def reasons(result):
    """Why each file failed, by its name."""
    failed = (file for file in result.files if file.error)
    return {one.path.removeprefix("tree/"): getattr(one.error, "reason", "") for one in failed}


def bytes_read(work):
    """Of the files in the working directory, by name, and in this process."""
    counts, pread = Counter(), os.pread

    def counting(fd, length, offset):
        data = pread(fd, length, offset)
        counts[names.get(os.fstat(fd).st_ino, "")] += len(data)
        return data

    names = {path.lstat().st_ino: str(path) for path in Path().rglob("*")}
    with mock.patch("os.pread", counting):
        work()
    return counts


def days_later(days):
    now = time.time_ns
    return mock.patch("time.time_ns", lambda: now() + int(days * 86_400e9))
