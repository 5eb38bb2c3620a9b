"""The file commands, beside par2cmdline-turbo, zfec and libfec, and then beside a plain copy."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

from benchmarks.timing import Job, Row, faster, measure, race, shell, skipped, verdict, write_random

_PROTECT = Job("hamstream protect -q data", "rm -f data.ham && cat data")
_RECOVER = Job("hamstream recover -q data.ham -o /dev/null", "cat data.ham")
_NOISY = Job("hamstream recover -q noisy.ham -o /dev/null", "cat noisy.ham")
_TMPFS = "/dev/shm"
_EVICT = "for f in data data.ham data.hamp; do dd if=$f iflag=nocache count=0 status=none; done"


def run(size: int) -> Iterator[Row]:
    write_random("data", size)
    shell(
        "hamstream protect -q data && hamstream damage -q data.ham -o noisy.ham --ber 1e-3 --seed 1"
    )
    yield from _par2(size)
    yield from _zfec()
    yield from _libfec()
    clean, noisy = race(_RECOVER, _NOISY)
    yield _slower("`recover` at BER 1e-3", noisy, "a clean one", clean, 5)
    yield from _on_tmpfs()
    yield from _on_this_disk()
    yield from _longest_burst(size)
    (helped,) = race(Job("hamstream --help"))
    yield "`--help`", f"{helped:.2f} s", "0.3 s", verdict(helped <= 0.3)


def _par2(size: int) -> Iterator[Row]:
    if not (par2 := par2_program()):
        yield skipped("`protect`, `recover`, `verify`, `repair`", "par2cmdline-turbo")
        return
    create = Job(f"{par2} create -qq -r14 data.par2 data", "rm -f data*.par2 && cat data")
    sidecar = Job("hamstream protect -q --sidecar data", "rm -f data.hamp && cat data")
    theirs, whole, beside = race(create, _PROTECT, sidecar)
    yield faster("`protect`", whole, "par2 create", theirs, 1.5)
    yield faster("`protect --sidecar`", beside, "par2 create", theirs, 4)

    theirs, recovered, paired, alone = race(
        Job(f"{par2} verify -qq data.par2", "cat data data*.par2"),
        _RECOVER,
        Job("hamstream verify -q --cached data", "cat data data.hamp"),
        Job("hamstream verify -q --cached data.ham", "cat data.ham"),
    )
    yield faster("`recover`, clean", recovered, "par2 verify", theirs, 1.5)
    yield faster("`verify --cached`, with a sidecar", paired, "par2 verify", theirs, 3)
    yield faster("`verify --cached`, a `.ham`", alone, "par2 verify", theirs, 3)

    rot = (
        "rm -f data.1 && cat data data*.par2 data.hamp && dd if=/dev/zero of=data bs=1024"
        f" seek={size >> 11} count=400 conv=notrunc 2>&1 && touch -r data.hamp data"
    )
    theirs, ours = race(
        Job(f"{par2} repair -qq data.par2", rot), Job("hamstream repair -q --cached data", rot)
    )
    shell("hamstream recover -q data.ham -o - | cmp - data")
    yield faster("`repair --cached` of a 400 KiB run", ours, "par2 repair", theirs, 3)


def par2_program() -> str | None:
    """The program itself, where a Python wrapper would add its own start-up to par2's time."""
    package = find_spec("par2")
    for folder in (package and package.submodule_search_locations) or ():
        if (own := Path(folder, "binaries", "par2")).exists():
            return shlex.quote(str(own))
    found = shutil.which("par2")
    is_turbo = found and b"turbo" in subprocess.run([found, "-V"], capture_output=True).stdout
    return shlex.quote(found) if found and is_turbo else None


def _zfec() -> Iterator[Row]:
    if not find_spec("zfec"):
        yield skipped("`protect`", "zfec")
        return
    theirs, ours = race(Job("zfec -q -k 14 -m 16 data", "rm -f *.fec && cat data"), _PROTECT)
    shell("rm -f *.fec")
    yield faster("`protect`", ours, "zfec 14 of 16", theirs, 2)


def _libfec() -> Iterator[Row]:
    try:
        source = shlex.quote(str(Path(__file__).with_name("rs255.c")))
        shell(f"cc -O2 -o rs255 {source} -lfec 2>&1")
    except subprocess.CalledProcessError:
        yield skipped("`recover` at BER 1e-3", "libfec-dev")
        return
    shell("./rs255 encode < data | hamstream damage -q --ber 1e-3 --seed 1 -o noisy.rs")
    theirs, ours = race(Job("./rs255 decode < noisy.rs", "cat noisy.rs", rounds=1), _NOISY)
    yield faster("`recover` at BER 1e-3", ours, "libfec's RS(255,223)", theirs, 15)


def _on_tmpfs() -> Iterator[Row]:
    if not os.path.isdir(_TMPFS):
        yield skipped("`protect` and `recover` on tmpfs", _TMPFS)
        return
    with tempfile.TemporaryDirectory(dir=_TMPFS) as folder:
        shell(f"cp data data.ham {folder}")
        with chdir(folder):
            yield from _beside_dd("on tmpfs", 2)
            shell("{ head -c 1000000 data.ham; tail -c +1000002 data.ham; } > slipped.ham")
            clean, slipped = race(_recover_to_a_file("data.ham"), _recover_to_a_file("slipped.ham"))
            shell("cmp copy data")
            yield _slower("`recover` after one dropped byte", slipped, "a clean one", clean, 1.5)


def _on_this_disk() -> Iterator[Row]:
    yield from _beside_dd("on the disk", None)
    shell("hamstream protect -qf --sidecar data")
    for job, name, read in (
        ("`verify` from a cold cache, a `.ham`", "data.ham", "data.ham"),
        ("`verify` from a cold cache, with a sidecar", "data", "data data.hamp"),
    ):
        # A virtual machine can be slow to give the first `cat` its fresh memory.
        cat = Job(f"cat {read}", _EVICT)
        ours, *limits = race(Job(f"hamstream verify -q {name}", _EVICT), cat, cat)
        yield _slower(job, ours, "a cold `cat`", min(limits), 1.2)


def _beside_dd(where: str, target: float | None) -> Iterator[Row]:
    before = "rm -f copy && cat data"
    limit, protected, recovered = race(
        Job("dd if=data of=copy bs=1M conv=fsync status=none", before),
        Job("hamstream protect -q data -o copy", before),
        _recover_to_a_file("data.ham"),
    )
    yield _slower(f"`protect` {where}", protected, "`dd`", limit, target)
    yield _slower(f"`recover` to a file {where}", recovered, "`dd`", limit, target)


def _recover_to_a_file(name: str) -> Job:
    return Job(f"hamstream recover -q {name} -o copy", f"rm -f copy && cat {name}")


def _longest_burst(size: int) -> Iterator[Row]:
    """The run is in the last frame, which is the longest."""
    wipe = f"dd if=/dev/zero of=deep.ham bs=1M seek={size >> 20} count=8 conv=notrunc status=none"
    for job, command in {
        "`protect`": "hamstream protect -q --burst 8M data -o deep.ham",
        "`recover`, clean": "hamstream recover -q deep.ham -o -",
        "`recover` after an 8 MiB run": f"{wipe} && hamstream recover -q deep.ham -o -",
        "`repair` of that run": "hamstream repair -q deep.ham",
    }.items():
        peak = measure(command)[1]
        yield f"memory with `--burst 8M`: {job}", f"{peak:.0f} MiB", "300 MiB", verdict(peak <= 300)


def _slower(job: str, ours: float, peer: str, theirs: float, target: float | None) -> Row:
    measured = f"{ours:.2f} s, {ours / theirs:.2f} x the time of {peer} ({theirs:.2f} s)"
    if target is None:
        return job, measured, "", ""
    return job, measured, f"at most {target:g} x", verdict(ours <= target * theirs)
