"""Recovery sets beside par2cmdline-turbo: time and size, on one large file and on a real tree."""

import os
import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from benchmarks.files import par2_program
from benchmarks.timing import MIB, Job, Row, faster, race, shell, skipped, verdict, write_random

_TREE_FILES = 8000


def run(size: int) -> Iterator[Row]:
    if not (par2 := par2_program()):
        yield skipped("sets", "par2cmdline-turbo")
        return
    yield from _one_file(par2, size)
    yield from _real_tree(par2)


def _one_file(par2: str, size: int) -> Iterator[Row]:
    write_random("data", size)
    theirs, ours = race(
        Job(f"{par2} create -qq -r14 data.par2 data", "rm -f data*.par2 && cat data", 3),
        Job("hamstream protect -q --set data --overhead 14", "rm -f data.hamset && cat data"),
    )
    yield faster("create, one file", ours, "par2", theirs, 3)
    yield "stored, one file", _sizes("data", size), "", ""
    theirs, ours = race(
        Job(f"{par2} verify -qq data.par2", "cat data data*.par2", 3),
        Job("hamstream verify -q --cached data.hamset", "cat data data.hamset"),
    )
    yield faster("verify, cached", ours, "par2", theirs, 3)
    hole = (
        "touch -r data stamp && rm -f data.1 data.hamset.undo && dd if=/dev/urandom of=data bs=1M"
        f" seek={size // 3 // MIB} count={size // 10 // MIB} conv=notrunc iflag=fullblock 2>&1"
        " && touch -r stamp data && cat data data*.par2 data.hamset"
    )
    theirs, ours = race(
        Job(f"{par2} repair -qq data.par2 && touch -r stamp data", hole, 3),
        Job("hamstream repair -q --cached data.hamset", hole),
    )
    shell(f"{par2} verify -qq data.par2 && rm data*")
    yield faster("repair a hole of 10%, cached", ours, "par2", theirs, 2)


def _real_tree(par2: str) -> Iterator[Row]:
    sizes = copy_real_tree("tree", _TREE_FILES)
    theirs, ours = race(
        Job(f"{par2} create -qq -r14 -b32768 -n1 -R tree.par2 tree", "rm -f tree*.par2", 1),
        Job("hamstream protect -q --set tree --overhead 14", "rm -f tree.hamset"),
    )
    job = f"create, {len(sizes):,} files of {sum(sizes) / MIB:.0f} MiB"
    yield faster(job, ours, "par2 -b32768", theirs, 10)
    is_half = os.path.getsize("tree.hamset") <= 0.55 * par2_bytes("tree")
    yield "stored, that tree", _sizes("tree", sum(sizes)), "about half", verdict(is_half)


def copy_real_tree(target: str, count: int, longest: int = 1 << 40) -> list[int]:
    """The first files of Python's library and installed packages. Returns their sizes."""
    sizes: list[int] = []
    for kind in ("stdlib", "purelib"):
        top = Path(sysconfig.get_path(kind))
        for path in sorted(top.rglob("*")):
            if (
                len(sizes) < count
                and path.is_file()
                and not path.is_symlink()
                and path.stat().st_size <= longest
            ):
                copy = Path(target, kind, path.relative_to(top))
                copy.parent.mkdir(parents=True, exist_ok=True)
                sizes.append(shutil.copy2(path, copy).stat().st_size)
    return sizes


def par2_bytes(name: str) -> int:
    return sum(path.stat().st_size for path in Path().glob(f"{name}*.par2"))


def _sizes(name: str, size: int) -> str:
    ours = os.path.getsize(f"{name}.hamset")
    return f"{ours / size:.1%}, where par2 stores {par2_bytes(name) / size:.1%}"
